//! Finds the distances of some given ranks without sorting them all.

use multiversion::multiversion;

use super::kernel::set_bits;

/// Distances are counted in bins of their leading bits: 256 for each doubling.
const SHIFT: u32 = 15;
const BINS: usize = 1024;
/// Distances that a bound on the wanted ones is guessed from.
const PROBES: usize = 128;

/// Room that one thread uses again and again.
#[derive(Default)]
pub struct Ranker {
    /// A distance in the high half, where it sorts as the number does, and an index.
    keys: Vec<u64>,
}

impl Ranker {
    /// The index and value of the entry of `squares` at each of the ascending `ranks`. The lower
    /// index wins a tie.
    pub fn select(&mut self, squares: &[f32], ranks: &[usize]) -> Vec<(usize, f32)> {
        // Distances are not negative, so their bits sort as they do.
        let (bits, last): (&[i32], _) = (bytemuck::cast_slice(squares), ranks[ranks.len() - 1]);
        let mut probes: Vec<i32> =
            bits.iter().step_by(bits.len().div_ceil(PROBES)).copied().collect();
        let generous = ((last * 5 / 4 * probes.len()) / bits.len() + 4).min(probes.len() - 1);
        let guess = *probes.select_nth_unstable(generous).1;
        gather(bits, guess, &mut self.keys);
        if self.keys.len() <= last {
            gather(bits, i32::MAX, &mut self.keys);
        }
        let base = (guess as usize >> SHIFT).saturating_sub(BINS - 1);
        let bin_of = |key: u64| ((key >> (32 + SHIFT)) as usize).saturating_sub(base).min(BINS - 1);
        let mut counts = [0u32; BINS];
        self.keys.iter().for_each(|&key| counts[bin_of(key)] += 1);

        // Only the bins that hold a wanted rank are sorted.
        let (mut is_wanted, mut places) = ([false; BINS], Vec::with_capacity(ranks.len()));
        let (mut bin, mut passed, mut skipped) = (0, 0, 0);
        for &rank in ranks {
            while passed + counts[bin] as usize <= rank {
                passed += counts[bin] as usize;
                skipped += if is_wanted[bin] { 0 } else { counts[bin] as usize };
                bin += 1;
            }
            is_wanted[bin] = true;
            places.push(rank - skipped);
        }
        let (keys, mut kept) = (&mut self.keys[..], 0);
        for index in 0..keys.len() {
            keys[kept] = keys[index];
            kept += usize::from(is_wanted[bin_of(keys[index])]);
        }
        keys[..kept].sort_unstable();
        let entry = |key: u64| (key as u32 as usize, f32::from_bits((key >> 32) as u32));
        places.into_iter().map(|place| entry(keys[place])).collect()
    }
}

/// Sets `keys` to those of the entries of `bits` that are at most `bound`.
#[multiversion(targets("x86_64+avx2+bmi1"))]
fn gather(bits: &[i32], bound: i32, keys: &mut Vec<u64>) {
    keys.clear();
    let key = |index: usize| (bits[index] as u64) << 32 | index as u64;
    let (whole, rest) = bits.as_chunks::<64>();
    for (first, chunk) in (0..).step_by(64).zip(whole) {
        let mut mask = 0;
        for (lane, &bits) in chunk.iter().enumerate() {
            mask |= u64::from(bits <= bound) << lane;
        }
        for lane in set_bits(mask) {
            keys.push(key(first + lane));
        }
    }
    keys.extend((bits.len() - rest.len()..bits.len()).filter(|&at| bits[at] <= bound).map(key));
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::runtime::random::generator;

    #[test]
    fn equals_a_stable_sort() {
        let (mut rng, mut ranker) = (generator(0, 0), Ranker::default());
        for (len, values, power) in [(1, 1, 1), (40, 3, 1), (3000, 100_000, 1), (3000, 500, 9)] {
            let draw = |_| (rng.random_range(0..values) as f32).powi(power);
            let squares: Vec<f32> = (0..len).map(draw).collect();
            let mut sorted: Vec<(usize, f32)> = squares.iter().copied().enumerate().collect();
            sorted.sort_by(|a, b| a.1.total_cmp(&b.1));
            for top in [len, len / 8 + 1] {
                let ranks: Vec<usize> = (0..top).filter(|rank| rank % 37 < 2).collect();
                let expected: Vec<_> = ranks.iter().map(|&rank| sorted[rank]).collect();
                assert_eq!(ranker.select(&squares, &ranks), expected);
            }
        }
    }
}
