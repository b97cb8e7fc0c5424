//! Tells a real border between two groups from a cut through the middle of one.
//!
//! Slide the border some way into each group, and count the links that cross it as it goes. Where
//! two clusters meet, far fewer cross than inside either. Where one cluster was cut in two, about
//! as many do. This needs no model of a cluster's shape.

use rayon::prelude::*;

use super::network::Network;

/// Steps of the random walk that orders vertices by their distance from the border.
const STEPS: usize = 10;
/// A vertex that the other side has reached by less than this is too far away to be ordered.
const UNREACHED: f32 = 1e-4;

/// The links that cross the border, over the most that cross within the thinner side: 0 for a
/// clean gap, and about 1 for none.
pub fn valley(network: &Network, near: &[u32], far: &[u32]) -> f64 {
    let members = [near, far].concat();
    let mut places = vec![u32::MAX; network.len()];
    members.iter().zip(0..).for_each(|(&vertex, place)| places[vertex as usize] = place);
    let (mut ends, mut columns) = (vec![0], Vec::new());
    for &vertex in &members {
        let inside = network.neighbours(vertex as usize).map(|next| places[next]);
        columns.extend(inside.filter(|&place| place != u32::MAX));
        ends.push(columns.len());
    }
    let links = |place: usize| columns[ends[place]..ends[place + 1]].iter().map(|&to| to as usize);

    let mut farness: Vec<f32> = (0..members.len()).map(|at| f32::from(at >= near.len())).collect();
    for _ in 0..STEPS {
        let step = |place: usize| match links(place).len() {
            0 => farness[place],
            count => {
                (farness[place] + links(place).map(|to| farness[to]).sum::<f32>() / count as f32)
                    / 2.0
            }
        };
        farness = (0..members.len()).into_par_iter().with_min_len(256).map(step).collect();
    }
    let mut order: Vec<usize> = (0..members.len()).collect();
    let (near_order, far_order) = order.split_at_mut(near.len());
    for side in [near_order, far_order] {
        side.sort_unstable_by(|&a, &b| farness[a].total_cmp(&farness[b]).then(a.cmp(&b)));
    }

    let (mut is_passed, mut crossing) = (vec![false; members.len()], 0i64);
    let (mut at_border, mut peaks) = (0, [0; 2]);
    for (rank, &place) in order.iter().enumerate() {
        crossing += links(place).map(|to| if is_passed[to] { -1 } else { 1 }).sum::<i64>();
        is_passed[place] = true;
        at_border = if rank + 1 == near.len() { crossing } else { at_border };
        if (UNREACHED..1.0 - UNREACHED).contains(&farness[place]) {
            let peak = &mut peaks[usize::from(rank >= near.len())];
            *peak = crossing.max(*peak);
        }
    }
    at_border as f64 / peaks[0].min(peaks[1]).max(at_border).max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_neck_is_a_valley_and_a_cut_through_a_band_is_none() {
        let band = || (0..100).flat_map(|a| (a + 1..100.min(a + 5)).map(move |b| (a, b)));
        let (near, far): (Vec<u32>, Vec<u32>) = (0..100).partition(|&vertex| vertex < 50);
        assert_eq!(valley(&Network::new(100, band()), &near, &far), 1.0);
        // Of the ten links that cross any point of the band, one is left at the neck.
        let necked = band().filter(|&(a, b)| a >= 50 || b < 50 || b == a + 1);
        assert_eq!(valley(&Network::new(100, necked), &near, &far), 0.1);
    }
}
