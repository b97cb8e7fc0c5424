//! The graph, the degrees and the thresholds are what the options say.

use rand::RngExt;
use robsc::{Graph, Metric, Options, Tuning};

use crate::cloud::{Cloud, options};

fn squared(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

/// Checks each row's degree, and the edges, against a count over all pairs.
fn assert_degrees(cloud: &Cloud, options: Options, is_near: impl Fn(&[f64], &[f64]) -> bool) {
    let mut options = options;
    (options.k, options.graph, options.scores) = (Some(2), Graph::Exact, true);
    let fitted = cloud.fit(&options);
    let degree = |row| cloud.rows().filter(|other| is_near(row, other)).count() as i64;
    let expected: Vec<i64> = cloud.rows().map(degree).collect();
    assert_eq!(fitted.labels.scores.unwrap().degree.values(), &expected[..], "d = {}", cloud.dims);
    assert_eq!(fitted.summary.fit.edges as i64, expected.iter().sum::<i64>());
}

#[test]
fn exact_degrees_equal_brute_force_and_leave_out_pairs_at_the_radius() {
    for dims in [1, 2, 3, 4, 5, 8, 15, 16, 17, 33, 64, 100] {
        let span = (60 / dims).max(3) as i32;
        let cloud = Cloud::new(dims, 0)
            .add(0, 200, |rng| (0..dims).map(|_| rng.random_range(0..span).into()).collect());
        let radius = (dims as f64).sqrt().ceil().max(5.0);
        // This row is exactly at the radius from the first.
        let mut tie = cloud.values[..dims].to_vec();
        tie[0] += radius;
        let is_near = |a: &[f64], b: &[f64]| squared(a, b) < radius * radius;
        assert_degrees(&cloud.outlier(&tie), options(|o| o.radius = Some(radius)), is_near);
    }
}

#[test]
fn theta_and_gamma_round_the_kernel() {
    let kernel = |a: &[f64], b: &[f64]| (-squared(a, b) / (2.0 * 0.7 * 0.7)).exp();
    let options = options(|o| (o.theta, o.gamma) = (Some(0.7), Some(0.2)));
    assert_degrees(&Cloud::balanced(0), options, |a, b| kernel(a, b) > 0.2);
}

#[test]
fn a_radius_is_in_the_metrics_own_units() {
    let cloud = Cloud::new(2, 0).blob(300, &[60.0, 20.0], &[3.0]);
    let km = |a: &[f64], b: &[f64]| {
        let half = |axis: usize| ((a[axis] - b[axis]).to_radians() / 2.0).sin().powi(2);
        2.0 * 6371.0088
            * (half(0) + a[0].to_radians().cos() * b[0].to_radians().cos() * half(1)).sqrt().asin()
    };
    assert_degrees(
        &cloud,
        options(|o| (o.metric, o.radius) = (Metric::Haversine, Some(150.0))),
        |a, b| km(a, b) < 150.0,
    );

    let cosine =
        |a: &[f64], b: &[f64]| (a[0] * b[0] + a[1] * b[1]) / (a[0].hypot(a[1]) * b[0].hypot(b[1]));
    assert_degrees(
        &cloud,
        options(|o| (o.metric, o.radius) = (Metric::Cosine, Some(1e-4))),
        |a, b| 1.0 - cosine(a, b) < 1e-4,
    );
}

#[test]
fn alpha_and_beta_are_the_papers_quantiles() {
    let quantile = |mut values: Vec<f64>, share: f64| {
        values.sort_by(f64::total_cmp);
        let position = share * (values.len() - 1) as f64;
        values[position as usize] * (1.0 - position.fract())
            + values[position.ceil() as usize] * position.fract()
    };
    let cloud = Cloud::balanced(0);
    let by_hand = options(|o| (o.alpha, o.beta) = (Some(0.3), Some(0.1)));
    for (options, alpha, beta) in
        [(by_hand, 0.3, 0.1), (options(|o| o.tuning = Tuning::Paper), 0.2, 0.06)]
    {
        let own =
            |row| quantile(cloud.rows().map(|other| squared(row, other).sqrt()).collect(), beta);
        let expected = quantile(cloud.rows().map(own).collect(), 1.0 - alpha);
        assert!((cloud.fit(&options).summary.fit.radius / expected - 1.0).abs() < 1e-5);
    }
}

#[test]
fn thresholds_given_by_hand_are_kept() {
    for cloud in [Cloud::balanced(0), Cloud::simplex(3, 7000, 0)] {
        let rows = cloud.truth.len() as f64;
        let fit = |set: &dyn Fn(&mut Options)| {
            cloud.fit(&options(|o| {
                (o.k, o.scores) = (Some(3), true);
                set(o);
            }))
        };
        assert_eq!(fit(&|o| o.outlier_fraction = Some(0.0)).summary.outliers, 0);
        let share = fit(&|o| o.outlier_fraction = Some(0.2)).summary.outliers as f64 / rows;
        assert!((share - 0.2).abs() < 0.01, "{share}");

        let labels = fit(&|o| o.min_degree = Some(rows / 25.0)).labels;
        let scores = labels.scores.unwrap();
        assert!(labels.cluster.values().contains(&-1) && labels.cluster.values().contains(&2));
        for (row, &label) in labels.cluster.values().iter().enumerate() {
            let is_outlier = (scores.degree.value(row) as f64) < rows / 25.0;
            assert!(scores.nearest_cluster.value(row) >= 0);
            assert_eq!(label, if is_outlier { -1 } else { scores.nearest_cluster.value(row) });
        }
    }
}

#[test]
fn sampled_degrees_estimate_the_true_ones() {
    let cloud = Cloud::simplex(3, 7000, 0);
    let fitted = cloud.fit(&options(|o| (o.k, o.scores, o.radius) = (Some(3), true, Some(2.0))));
    assert_eq!(fitted.summary.fit.graph, Graph::Sampled);
    let true_degree = |row| cloud.rows().filter(|other| squared(row, other) < 4.0).count() as f64;
    let expected: f64 = cloud.rows().step_by(100).map(true_degree).sum();
    let estimate: i64 = fitted.labels.scores.unwrap().degree.values().iter().step_by(100).sum();
    assert!((estimate as f64 / expected - 1.0).abs() < 0.05);
}

#[test]
fn spilling_to_scratch_files_changes_no_label() {
    let (cloud, folder) = (Cloud::simplex(4, 2500, 0), tempfile::tempdir().unwrap());
    let fit = |memory| {
        cloud.fit(&options(|o| {
            (o.k, o.graph, o.memory, o.scratch) =
                (Some(4), Graph::Exact, memory, Some(folder.path().into()));
        }))
    };
    let (tight, ample) = (fit(40_000_000), fit(1_000_000_000));
    assert!(4 * tight.summary.fit.edges > 20_000_000, "the edges must not fit");
    assert_eq!(tight.labels, ample.labels);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
