//! What must not change a label.

use robsc::{Graph, Model};

use crate::cloud::{Cloud, options};

#[test]
fn threads_scores_saving_and_slicing_change_no_label() {
    for (cloud, k, graph) in [
        (Cloud::simplex(5, 6000, 1), Some(5), Graph::Sampled),
        (Cloud::balanced(1), None, Graph::Exact),
        (Cloud::simplex(3, 300, 1).map(|row| row.repeat(20)), Some(3), Graph::Exact),
    ] {
        let settings =
            |threads, scores| options(|o| (o.k, o.threads, o.scores) = (k, Some(threads), scores));
        let first = cloud.fit(&settings(1, true));
        assert_eq!(first.summary.fit.graph, graph);
        assert_eq!(cloud.fit(&settings(7, true)).labels, first.labels);
        assert_eq!(cloud.fit(&settings(2, false)).labels.cluster, first.labels.cluster);

        let model = Model::from_bytes(&first.model.to_bytes().unwrap()).unwrap();
        assert_eq!(model.predict_slice(&cloud.values, &settings(3, true)).unwrap(), first.labels);
        let rows = cloud.truth.len();
        for (start, count) in [(0, 0), (0, 1), (17, 63), (rows / 2, 130), (rows - 9, 9)] {
            let slice = &cloud.values[start * cloud.dims..][..count * cloud.dims];
            let labels = model.predict_slice(slice, &settings(2, false)).unwrap();
            assert_eq!(labels.cluster, first.labels.cluster.slice(start, count));
        }
    }
}

#[test]
fn the_seed_chooses_the_landmarks() {
    let cloud = Cloud::simplex(3, 1000, 0);
    let degrees = |seed| {
        let options =
            options(|o| (o.k, o.landmarks, o.scores, o.seed) = (Some(3), Some(500), true, seed));
        cloud.fit(&options).labels.scores.unwrap().degree
    };
    assert_eq!(degrees(1), degrees(1));
    assert_ne!(degrees(1), degrees(2));
}
