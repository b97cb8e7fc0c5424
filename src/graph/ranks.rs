//! Finds the distances of some given ranks without sorting them all.

/// Distances are counted in bins of their leading bits: 256 for each doubling.
const SHIFT: u32 = 15;
const BINS: usize = 1024;
/// Distances that the range of the bins is guessed from.
const PROBES: usize = 32;

/// Room that one thread uses again and again.
#[derive(Default)]
pub struct Ranker {
    bins: Vec<u16>,
    keys: Vec<u64>,
}

impl Ranker {
    /// The index and value of the entry of `squares` at each of the ascending `ranks`. The lower
    /// index wins a tie. It is fastest for ranks in the lower half.
    pub fn select(&mut self, squares: &[f32], ranks: &[usize]) -> Vec<(usize, f32)> {
        // Distances are not negative, so their bits sort as they do.
        let bits: &[u32] = bytemuck::cast_slice(squares);
        let mut probes: Vec<u32> =
            bits.iter().step_by(bits.len().div_ceil(PROBES)).copied().collect();
        let upper = probes.len() * 3 / 4;
        let base = (*probes.select_nth_unstable(upper).1 >> SHIFT).saturating_sub(BINS as u32 - 2);
        self.bins.clear();
        self.bins.extend(
            bits.iter()
                .map(|bits| (bits >> SHIFT).saturating_sub(base).min(BINS as u32 - 1) as u16),
        );
        let mut counts = [0u32; BINS];
        self.bins.iter().for_each(|&bin| counts[usize::from(bin) % BINS] += 1);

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
        self.keys.resize(bits.len(), 0);
        let mut kept = 0;
        for ((&bits, &bin), index) in bits.iter().zip(&self.bins).zip(0..) {
            self.keys[kept] = u64::from(bits) << 32 | index;
            kept += usize::from(is_wanted[usize::from(bin) % BINS]);
        }
        self.keys[..kept].sort_unstable();
        let entry = |key: u64| (key as u32 as usize, f32::from_bits((key >> 32) as u32));
        places.into_iter().map(|place| entry(self.keys[place])).collect()
    }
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
            let ranks: Vec<usize> = (0..len).filter(|rank| rank % 37 < 2).collect();
            let expected: Vec<_> = ranks.iter().map(|&rank| sorted[rank]).collect();
            assert_eq!(ranker.select(&squares, &ranks), expected);
        }
    }
}
