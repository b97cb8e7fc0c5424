//! Calibrates the shortcuts that label the easy rows.

use super::plan::HELD_OUT_ROWS;
use super::score::STRAY_RADIUS;
use crate::config::Options;
use crate::error::Result;
use crate::graph::{Points, Tiles};
use crate::model::{Cores, Fitted, Labelled, OUTLIER, Shortcut};
use crate::runtime::Work;

/// Vertices in a cell.
const CELL: usize = 64;

/// Gives shortcuts to a model whose landmarks are the head of `sample`.
pub fn calibrate(model: &mut Fitted, sample: Points, options: &Options, work: &Work) -> Result<()> {
    let (voters, fit, dims) = (&model.voters, &model.header.fit, sample.dims);
    let (vertices, share) = (voters.tiles.len(), fit.edges as f64 / (fit.vertices as f64).powi(2));
    let held_out = sample.range(vertices, sample.len()).head(HELD_OUT_ROWS);
    if !Shortcut::can_calibrate(held_out.len()) {
        return Ok(());
    }
    // A core must not reach where a row would be flagged for lack of neighbours.
    let widening = if options.flags_by_degree() { 1.0 } else { STRAY_RADIUS.powi(2) };
    let (reach, values) = (voters.limit * widening as f32, voters.tiles.rows(0..vertices));
    let (points, mut members) = (Points::new(&values, dims), vec![Vec::new(); voters.k]);
    for (point, &cluster) in points.rows().zip(&voters.clusters[..]).filter(|it| *it.1 >= 0) {
        members[cluster as usize].extend_from_slice(point);
    }
    let (mut cores, mut cells) = (Cores::default(), Cores::default());
    for (cluster, members) in members.iter().enumerate() {
        cores.push(cluster, Points::new(members, dims), reach);
        let tiles = Tiles::sorted(Points::new(members, dims), 0.0, &work.scratch)?.0;
        for cell in tiles.rows(0..tiles.len()).chunks(CELL * dims) {
            cells.push(cluster, Points::new(cell, dims), reach);
        }
    }

    // A cluster's mean hardly depends on any one vertex, so the vertices can judge the cores. That
    // leaves few held-out rows to poll.
    let cores = cores.calibrated(Labelled { points, labels: &voters.clusters }, vertices);
    let values = held_out.pick(left_open(&cores, held_out));
    let points = Points::new(&values, dims);
    let labels = model.clusters_by_degree(points);
    let cells = cells.calibrated(Labelled { points, labels: &labels }, held_out.len());

    let open = left_open(&cells, points);
    let (values, labels): (_, Vec<i32>) =
        (points.pick(open.iter().copied()), open.iter().map(|&row| labels[row]).collect());
    let witnesses = sample.head(Shortcut::witnesses_wanted(share).min(vertices / 2));
    model.header.shortcut = Shortcut::calibrate(
        Labelled { points: witnesses, labels: &model.clusters_by_degree(witnesses) },
        (Labelled { points: Points::new(&values, dims), labels: &labels }, held_out.len()),
        voters.k,
        voters.limit,
        share,
    );
    (model.header.cores, model.header.cells) = (cores, cells);
    Ok(())
}

fn left_open(cores: &Cores, points: Points) -> Vec<usize> {
    let mut open = (0..points.len()).collect();
    cores.decide(points, &mut open, &mut vec![OUTLIER; points.len()]);
    open
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::fit::{Request, fit};
    use crate::prepare::Sample;
    use crate::runtime::random::generator;
    use crate::table::{Features, Matrix};

    const ROWS: usize = 100_000;

    /// Checks the shortcuts against the plain rule. Returns whether there were cores, and cells.
    fn check(values: &[f64], k: usize) -> (bool, bool) {
        let (dims, work) = (values.len() / ROWS, Work::for_tests());
        let source = Matrix::new(values, Features::numbered(dims)).unwrap();
        let options = Options { k: Some(k), ..Options::default() };
        let (mut model, _) = fit(&source, Request::default(), &options, &work).unwrap();
        let rows = Sample::draw(&source, ROWS, &work).unwrap();
        let points = model.header.preparation.apply_sample(&rows, &work).unwrap();
        let points = Points::new(&points, dims);

        let (quick, open) = (model.clusters_by_degree(points), model.sift(points).open);
        let has = |cores: &Cores| !cores.centres(dims).is_empty();
        let had = (has(&model.header.cores), has(&model.header.cells));
        (model.header.cores, model.header.cells, model.header.shortcut) = Default::default();
        let plain = model.clusters_by_degree(points);
        assert!(open.len() < ROWS / 2, "d = {dims}: {} rows left open", open.len());
        let differing = quick.iter().zip(&plain).filter(|(quick, plain)| quick != plain).count();
        assert!(differing <= 100, "d = {dims}: {differing} rows differ");
        had
    }

    #[test]
    fn the_shortcuts_agree_with_the_plain_rule_on_bells() {
        // A cluster along each axis, touching or well apart, and one wild row in fifty.
        for (dims, distance) in [(2, 3.5), (3, 4.5), (8, 5.0)] {
            let mut rng = generator(0, dims as u64);
            let value = |index: usize| {
                let (row, bell) = (index / dims, (0..4).map(|_| rng.random_range(-0.87..0.87)));
                let shift = if row % dims == index % dims { distance } else { 0.0 };
                shift + bell.sum::<f64>() * if row % 50 == 0 { 10.0 } else { 1.0 }
            };
            let (has_cores, _) = check(&(0..ROWS * dims).map(value).collect::<Vec<_>>(), dims);
            assert!(has_cores || dims < 8);
        }
    }

    #[test]
    fn rings_get_cells_and_no_cores() {
        let mut rng = generator(0, 0);
        let point = |row: usize| {
            let radius = (1 + row % 2) as f64 + rng.random_range(-0.2..0.2);
            let (sine, cosine) = rng.random_range(0.0..std::f64::consts::TAU).sin_cos();
            [radius * cosine, radius * sine]
        };
        assert_eq!(check(&(0..ROWS).flat_map(point).collect::<Vec<_>>(), 2), (false, true));
    }
}
