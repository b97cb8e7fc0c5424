//! The degree below which a row is an outlier.

use crate::model::degree;
use crate::stats::median;

/// A row is an outlier below this share of the median degree.
pub const MEDIAN_SHARE: f64 = 0.04;

/// A vertex with fewer links, its own included, says nothing about its cluster.
pub const MIN_LINKS: usize = 3;

/// The lowest, over the clusters, of the median of `counts`. Going by the sparsest cluster keeps a
/// small or thin one from being flagged for not being as dense as the rest.
pub fn sparsest_median(counts: &[u32], clusters: &[u32], k: usize) -> f64 {
    let mut groups = vec![Vec::new(); k];
    for (&count, &cluster) in counts.iter().zip(clusters) {
        groups[cluster as usize].push(f64::from(count));
    }
    // An empty cluster's median is NaN, which `min` passes over.
    groups.iter_mut().map(|group| median(group)).fold(f64::INFINITY, f64::min)
}

/// The fewest vertices that an inlier has within the radius, when a typical row has `typical`.
/// It is at least `floor`, unless that would flag typical rows.
pub fn automatic(typical: f64, floor: u32) -> u32 {
    let floor = f64::from(floor).min((typical * 2.0 / 3.0).ceil());
    (MEDIAN_SHARE * typical).ceil().max(floor).max(1.0) as u32
}

/// The rank above which lies the share of `ranks` that is closest to `fraction`. Never all do.
pub fn cut_for_fraction(mut ranks: Vec<f64>, fraction: f64) -> f64 {
    ranks.sort_unstable_by(|a, b| b.total_cmp(a));
    let wanted = fraction * ranks.len() as f64;
    let boundary = ranks[(wanted as usize).min(ranks.len() - 1)];
    let above = ranks.partition_point(|&rank| rank > boundary) as f64;
    let through = ranks.partition_point(|&rank| rank >= boundary);
    let takes_ties = through < ranks.len() && through as f64 - wanted < wanted - above;
    if takes_ties { boundary.next_down() } else { boundary }
}

/// The minimum degree that flags the share of `counts` closest to `fraction`.
pub fn for_fraction(counts: &[u32], vertex_weight: f64, fraction: f64) -> f64 {
    let ranks = counts.iter().map(|&count| -degree(count, vertex_weight) as f64).collect();
    if fraction == 0.0 { 0.0 } else { (-cut_for_fraction(ranks, fraction)).ceil() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fraction_lands_on_the_nearest_side_of_a_tie() {
        let counts = [1, 2, 2, 2, 2, 9, 9, 9, 9, 9];
        assert_eq!(for_fraction(&counts, 1.0, 0.2), 2.0);
        assert_eq!(for_fraction(&counts, 1.0, 0.4), 3.0);
        assert_eq!(for_fraction(&counts, 1.0, 0.99), 9.0);
        assert_eq!(for_fraction(&counts, 1.0, 0.0), 0.0);
    }
}
