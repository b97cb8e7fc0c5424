//! Data that breaks clustering tools.

use std::f64::consts::TAU;

use rand::RngExt;
use robsc::{Error, Metric, Model, OnMissing, Scale, Tuning};

use crate::cloud::{Cloud, normal, options, with_k};

fn blobs() -> Cloud {
    Cloud::new(2, 0).blob(200, &[0.0, 0.0], &[1.0]).blob(150, &[12.0, 3.0], &[1.0]).blob(
        100,
        &[4.0, 14.0],
        &[1.0],
    )
}

fn assert_finite_scores(fitted: &robsc::Clustering) {
    let scores = &fitted.labels.scores.as_ref().unwrap().outlier_score;
    assert!(scores.iter().all(|score| (0.0..=1.0).contains(&score.unwrap())));
}

#[test]
fn stray_pairs_do_not_take_a_cluster() {
    let blob = |cloud: Cloud, i| cloud.blob(100, &[100.0 * f64::from(i), 0.0], &[1.0]);
    let pair = |cloud: Cloud, i| {
        let x = 100.0 * f64::from(i);
        cloud.outlier(&[x, 300.0]).outlier(&[x + 0.1, 300.0])
    };
    let cloud = (0..5).fold((0..6).fold(Cloud::new(2, 0), blob), pair);
    for k in [Some(6), None] {
        let score = cloud.score(&options(|o| o.k = k));
        assert!(score.worst_class >= 0.97 && score.outlier == 1.0, "{score:?}");
    }
}

#[test]
fn evenly_spaced_points_end_and_own_up_to_non_convergence() {
    let line: Vec<f64> = (0..3000).flat_map(|i| [f64::from(i), 0.0]).collect();
    let ring: Vec<f64> =
        (0..3000).flat_map(|i| <[f64; 2]>::from((TAU * f64::from(i) / 3000.0).sin_cos())).collect();
    for (values, radius) in [(&line, None), (&ring, None), (&line, Some(2.5))] {
        let summary =
            Model::fit_slice(values, 2, &options(|o| (o.k, o.radius) = (Some(3), radius)))
                .unwrap()
                .summary;
        let warned = summary.warnings.iter().any(|warning| warning.contains("did not converge"));
        assert_eq!(warned, !summary.fit.converged);
        assert!(summary.cluster_sizes.iter().all(|&size| size > 500), "{summary:?}");
    }
}

#[test]
fn copies_share_a_label() {
    let cloud = Cloud::new(2, 0).blob(900, &[0.0, 0.0], &[0.0]).blob(100, &[20.0, 0.0], &[1.0]);
    for k in [Some(2), None] {
        let fitted = cloud.fit(&options(|o| (o.k, o.scores) = (k, true)));
        assert_eq!(fitted.labels.cluster.values()[..900], [0; 900]);
        assert!(cloud.judge(fitted.labels.cluster.values()).worst_class >= 0.95);
        assert_finite_scores(&fitted);
    }
}

#[test]
fn integer_grids() {
    let grid = |cloud: Cloud, class: i32| {
        cloud.add(class, 2000, |rng| {
            vec![f64::from(rng.random_range(0..4) + 10 * class), rng.random_range(0..4).into()]
        })
    };
    let cloud = (0..2).fold(Cloud::new(2, 0), grid);
    let fitted = cloud.fit(&options(|o| (o.k, o.scores) = (Some(2), true)));
    assert_eq!(cloud.judge(fitted.labels.cluster.values()).inlier, 1.0);
    assert_finite_scores(&fitted);
}

#[test]
fn as_many_distinct_rows_as_clusters() {
    for (copies, k) in [(1, 2), (1, 3), (2, 5), (400, 3)] {
        let point = |cloud: Cloud, i: usize| cloud.blob(copies, &[(i * i) as f64], &[0.0]);
        assert_eq!(
            (0..k).fold(Cloud::new(1, 0), point).score(&with_k(k)).inlier,
            1.0,
            "{copies} of {k}"
        );
    }
}

#[test]
fn rows_that_are_all_alike_are_one_cluster() {
    for (rows, dims, k) in [(2, 1, Some(1)), (50, 2, None), (300, 70, None), (40_000, 3, Some(1))] {
        for tuning in [Tuning::Auto, Tuning::Paper] {
            let cloud = Cloud::new(dims, 0).blob(rows, &vec![3.0; dims], &[0.0]);
            assert_eq!(cloud.labels(&options(|o| (o.k, o.tuning) = (k, tuning))), cloud.truth);
        }
    }
}

#[test]
fn too_few_rows_gives_both_counts() {
    for (values, k, rows) in
        [(&[][..], 3, 0), (&[1.0], 3, 1), (&[1.0, 2.0, 1.0, 2.0, 2.0], 3, 2), (&[4.0; 50], 2, 1)]
    {
        let error = Model::fit_slice::<f64>(values, 1, &with_k(k)).unwrap_err();
        assert!(matches!(error, Error::TooFewRows { distinct, .. } if distinct == rows));
        assert!(
            error.to_string().contains(&format!("has {rows} distinct usable row(s), and k = {k}"))
        );
    }
}

#[test]
fn of_nine_rows_only_the_far_one_is_flagged() {
    for seed in 0..20 {
        let cloud = Cloud::new(2, seed).blob(8, &[0.0, 0.0], &[1.0]).outlier(&[60.0, 60.0]);
        assert_eq!(cloud.labels(&with_k(1)), cloud.truth, "seed {seed}");
    }
}

#[test]
fn units_offsets_and_sentinels_do_not_change_the_partition() {
    let (cloud, expected) = (blobs(), blobs().labels(&with_k(3)));
    assert!(cloud.judge(&expected).inlier >= 0.99);
    for (factor, shift) in [(1e6, 0.0), (1e-6, 0.0), (1.0, 1.7e9), (1e200, 0.0), (1e-200, 0.0)] {
        let moved = cloud.map(|row| row.iter().map(|value| value * factor + shift).collect());
        assert_eq!(moved.labels(&with_k(3)), expected, "times {factor} plus {shift}");
    }
    for scale in [Scale::Auto, Scale::None, Scale::Zscore, Scale::Robust] {
        let score =
            blobs().outlier(&[1e30, 0.0]).score(&options(|o| (o.k, o.scale) = (Some(3), scale)));
        assert!(score.inlier >= 0.99 && score.outlier == 1.0, "{scale}: {score:?}");
    }
}

#[test]
fn constant_and_mostly_zero_columns_survive_scaling() {
    for scale in [Scale::Auto, Scale::Zscore, Scale::Robust] {
        let options = options(|o| (o.k, o.scale, o.scores) = (Some(3), scale, true));
        let with_column =
            |value: fn(f64) -> f64| blobs().map(|row| vec![row[0], row[1], value(row[0])]);
        let expected = blobs().labels(&options);
        assert_eq!(with_column(|_| 7.0).labels(&options), expected);
        assert_eq!(with_column(|x| 7.0 + 1e-12 * (1e3 * x).sin()).labels(&options), expected);
        assert_finite_scores(&with_column(|x| f64::from((1e3 * x).sin() > 0.988)).fit(&options));
    }
}

#[test]
fn a_column_that_drowns_the_others_is_named() {
    let unscaled = options(|o| (o.k, o.scale) = (Some(3), Scale::None));
    let warnings = blobs().map(|row| vec![row[0], 1e4 * row[1]]).fit(&unscaled).summary.warnings;
    assert!(warnings[0].contains("'x1'") && warnings[0].contains("--scale"), "{warnings:?}");
}

#[test]
fn rows_with_missing_values_get_null() {
    let mut cloud = blobs();
    for (row, value) in [(0, f64::NAN), (7, f64::INFINITY), (449, f64::NEG_INFINITY)] {
        cloud.values[2 * row + 1] = value;
    }
    let fitted = cloud.fit(&options(|o| (o.k, o.scores) = (Some(3), true)));
    let nulls = |valid: Vec<bool>| (0..450).filter(|&row| !valid[row]).collect::<Vec<_>>();
    assert_eq!(
        nulls(fitted.labels.cluster.iter().map(|label| label.is_some()).collect()),
        [0, 7, 449]
    );
    assert_eq!(
        nulls(fitted.labels.scores.unwrap().degree.iter().map(|degree| degree.is_some()).collect()),
        [0, 7, 449]
    );
    assert_eq!(fitted.summary.unusable_rows, 3);
    assert!(fitted.summary.warnings[0].starts_with("3 row(s)"));
    assert!(cloud.score(&with_k(3)).inlier >= 0.98);

    let error = Model::fit_slice(&cloud.values, 2, &options(|o| o.on_missing = OnMissing::Error))
        .unwrap_err();
    assert!(error.to_string().contains("column 'x1' is null, NaN or infinite in row"), "{error}");
}

#[test]
fn a_few_usable_rows_among_many_are_found() {
    let cloud = blobs().add(-1, 200_000, |_| vec![f64::NAN, 0.0]);
    assert!(cloud.score(&with_k(3)).inlier >= 0.99);
}

#[test]
fn a_feature_that_is_always_missing_is_named() {
    let cloud = blobs().map(|row| vec![row[0], f64::NAN]);
    let error = Model::fit_slice(&cloud.values, 2, &with_k(3)).unwrap_err();
    assert!(error.to_string().contains("'x1' is always null"), "{error}");
}

#[test]
fn a_cluster_across_the_antimeridian_stays_whole() {
    let cloud =
        Cloud::new(2, 0).blob(300, &[-17.0, 180.0], &[0.5]).blob(200, &[-17.0, 170.0], &[0.5]);
    let wrapped = cloud.map(|row| vec![row[0], (row[1] + 180.0) % 360.0 - 180.0]);
    let options = options(|o| o.metric = Metric::Haversine);
    assert!(wrapped.score(&options).worst_class >= 0.98);

    let error = Model::fit_slice(&wrapped.outlier(&[116.0, 40.0]).values, 2, &options).unwrap_err();
    assert!(error.to_string().contains("column 'x0' is 116 in row 500"), "{error}");
}

#[test]
fn a_zero_vector_has_no_cosine() {
    let cloud =
        Cloud::new(3, 0).add(0, 99, |rng| vec![9.0, normal(rng), normal(rng)]).outlier(&[0.0; 3]);
    let labels = cloud.labels(&options(|o| (o.k, o.metric) = (Some(1), Metric::Cosine)));
    assert_eq!(labels.iter().position(|&label| label == -2), Some(99));
}

#[test]
fn small_random_inputs_give_labels_or_a_typed_error() {
    for seed in 0..150 {
        let (rows, dims, span) =
            (2 + seed as usize % 23, 1 + seed as usize % 3, 2 + seed as i32 % 7);
        let cloud = Cloud::new(dims, seed)
            .add(0, rows, |rng| (0..dims).map(|_| rng.random_range(0..span).into()).collect());
        let options = options(|o| {
            o.k = Some(seed as usize % 5).filter(|&k| k > 0);
            o.tuning = ["auto", "paper"][seed as usize % 2].parse().unwrap();
            o.method = ["sc", "sc", "sdp"][seed as usize / 2 % 3].parse().unwrap();
        });
        match Model::fit_slice(&cloud.values, dims, &options) {
            Ok(fitted) => {
                assert!(fitted.summary.cluster_sizes[0] > 0, "seed {seed}");
                let copy = Model::from_bytes(&fitted.model.to_bytes().unwrap()).unwrap();
                assert_eq!(copy.predict_slice(&cloud.values, &options).unwrap(), fitted.labels);
            }
            Err(error) => {
                assert!(matches!(error, Error::TooFewRows { .. }), "seed {seed}: {error}")
            }
        }
    }
}
