//! Calibrates the shortcuts that label the easy rows.

use super::plan::HELD_OUT_ROWS;
use super::score::{self, STRAY_RADIUS};
use crate::config::Options;
use crate::graph::Points;
use crate::model::{Cores, Fitted, Labelled, OUTLIER, Shortcut};

/// The cores and the panels for a model whose landmarks are the head of `sample`.
pub fn calibrate(model: &Fitted, sample: Points, options: &Options) -> (Cores, Shortcut) {
    let (voters, fit) = (&model.voters, &model.header.fit);
    let (vertices, share) = (voters.tiles.len(), fit.edges as f64 / (fit.vertices as f64).powi(2));
    let held_out = sample.range(vertices, sample.len()).head(HELD_OUT_ROWS);
    if !Shortcut::can_calibrate(held_out.len()) {
        return Default::default();
    }
    let values = voters.tiles.rows(0..vertices);
    let landmarks =
        Labelled { points: Points::new(&values, sample.dims), labels: &voters.clusters };
    // A core must not reach where a row would be flagged for lack of neighbours.
    let widening = if score::flags_by_degree(options) { 1.0 } else { STRAY_RADIUS.powi(2) };
    let cores = Cores::fit(landmarks, voters.k, voters.limit * widening as f32);

    let mut open: Vec<usize> = (0..held_out.len()).collect();
    cores.decide(held_out, &mut open, &mut vec![OUTLIER; held_out.len()]);
    let values = held_out.pick(open);
    let open = Points::new(&values, sample.dims);
    let witnesses = sample.head(Shortcut::witnesses_wanted(share).min(vertices / 2));
    let panels = Shortcut::calibrate(
        Labelled { points: witnesses, labels: &model.clusters_by_degree(witnesses) },
        (Labelled { points: open, labels: &model.clusters_by_degree(open) }, held_out.len()),
        voters.k,
        voters.limit,
        share,
    );
    (cores, panels)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::fit::{Request, fit};
    use crate::prepare::Sample;
    use crate::runtime::Work;
    use crate::runtime::random::generator;
    use crate::table::{Features, Matrix};

    #[test]
    fn the_shortcut_agrees_with_the_plain_rule() {
        // Bell-shaped clusters along each axis, touching or well apart, and one wild row in fifty.
        for (dims, distance) in [(2, 3.5), (3, 4.5), (8, 5.0)] {
            let mut rng = generator(0, dims as u64);
            let value = |index: usize| {
                let (row, bell) = (index / dims, (0..4).map(|_| rng.random_range(-0.87..0.87)));
                let shift = if row % dims == index % dims { distance } else { 0.0 };
                shift + bell.sum::<f64>() * if row % 50 == 0 { 10.0 } else { 1.0 }
            };
            let values: Vec<f64> = (0..100_000 * dims).map(value).collect();
            let source = Matrix::new(&values, Features::numbered(dims)).unwrap();
            let options = Options { k: Some(dims), ..Options::default() };
            let work = Work::for_tests();
            let (mut model, _) = fit(&source, Request::default(), &options, &work).unwrap();
            let rows = Sample::draw(&source, 100_000, &work).unwrap();
            let points = model.header.preparation.apply_sample(&rows, &work).unwrap();
            let points = Points::new(&points, dims);

            let quick = model.clusters_by_degree(points);
            let open = model.sift(points).open;
            (model.header.cores, model.header.shortcut) = Default::default();
            let plain = model.clusters_by_degree(points);
            assert!(open.len() < 50_000, "d = {dims}: {} rows left open", open.len());
            let differing =
                quick.iter().zip(&plain).filter(|(quick, plain)| quick != plain).count();
            assert!(differing <= 100, "d = {dims}: {differing} rows differ");
        }
    }
}
