//! Labels rows with a fitted model.

use rayon::prelude::*;

use super::fitted::Fitted;
use super::remoteness::Nearby;
use super::scoring::{Scoring, Strays, squash};
use super::voters::Poll;
use crate::graph::kernel::squared_distance;
use crate::graph::{Points, Tiles};
use crate::prepare::Located;
use crate::table::CODE_OF_NULL;

pub const OUTLIER: i32 = -1;
/// Stands for null in a cluster number or a reason.
pub const UNUSABLE: i32 = CODE_OF_NULL;

/// What is wanted besides each row's cluster.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Detail {
    pub scores: bool,
    pub reasons: bool,
}

/// Results for consecutive rows. Clusters carry the model's internal numbers, not their names.
/// What [`Detail`] does not ask for is empty.
#[derive(Default)]
pub struct Verdicts {
    pub clusters: Vec<i32>,
    pub nearest: Vec<i32>,
    /// 0 for an unusable row.
    pub degrees: Vec<i64>,
    pub scores: Vec<f64>,
    /// For an outlier, the index of a feature.
    pub reasons: Vec<i32>,
}

impl Verdicts {
    pub fn join(parts: Vec<Self>) -> Self {
        fn all<T: Copy>(parts: &[Verdicts], of: fn(&Verdicts) -> &[T]) -> Vec<T> {
            parts.iter().map(of).collect::<Vec<_>>().concat()
        }
        Self {
            clusters: all(&parts, |it| &it.clusters),
            nearest: all(&parts, |it| &it.nearest),
            degrees: all(&parts, |it| &it.degrees),
            scores: all(&parts, |it| &it.scores),
            reasons: all(&parts, |it| &it.reasons),
        }
    }
}

/// What is known of some rows before the vertices are asked.
pub struct Sifted {
    /// Only a guess, or negative, for the rows that are open.
    clusters: Vec<i32>,
    /// The rows that no island or shortcut decided, ascending.
    pub open: Vec<usize>,
}

/// The same, with the poll of each open row.
struct Hearing {
    clusters: Vec<i32>,
    open: Vec<usize>,
    polls: Vec<Poll>,
}

impl Fitted {
    /// The degree among all rows that `count` vertices stand for. A row is its own neighbour.
    pub fn degree(&self, count: u32) -> i64 {
        degree(count, self.header.vertex_weight)
    }

    fn lacks_degree(&self, poll: Poll) -> bool {
        (self.degree(poll.count) as f64) < self.header.fit.min_degree
    }

    pub fn sift(&self, points: Points) -> Sifted {
        let mut clusters = vec![OUTLIER; points.len()];
        let mut open: Vec<usize> = (0..points.len()).collect();
        if let Some(islands) = self.balls.as_ref().map(|balls| balls.holding(points)) {
            open.retain(|&row| {
                islands[row].map(|it| clusters[row] = (self.voters.k + it) as i32).is_none()
            });
        }
        self.header.cores.decide(points, &mut open, &mut clusters);
        self.header.cells.decide(points, &mut open, &mut clusters);
        let open = self.header.shortcut.decide(points, open, self.voters.limit, &mut clusters);
        Sifted { clusters, open }
    }

    /// Every count that could fail the degree rule is whole, and so is every one under `enough`.
    fn hear(&self, points: Points, Sifted { clusters, open }: Sifted, enough: u32) -> Hearing {
        let passing = (self.header.fit.min_degree.ceil() / self.header.vertex_weight) as u32;
        let values = points.pick(open.iter().copied());
        let polls = self
            .voters
            .poll(Points::new(&values, points.dims), enough.max(passing.saturating_add(1)));
        Hearing { clusters, open, polls }
    }

    /// The winner of the poll, or else the cluster of the nearest inlier vertex or island.
    fn resolve(&self, point: &[f32], poll: Poll) -> usize {
        let balls = self.balls.as_ref().filter(|_| poll.winner.is_none());
        let Some(island) = balls.and_then(|balls| balls.nearest(point)) else {
            return self.voters.resolve(point, poll);
        };
        let to_island = squared_distance(point, &self.header.islands[island].centre);
        let is_nearer = |&vertex: &usize| {
            squared_distance(point, &self.voters.tiles.rows([vertex])) < to_island
        };
        let vertex = self.voters.nearest_inlier(point).filter(is_nearer);
        vertex.map_or(self.voters.k + island, |vertex| self.voters.clusters[vertex] as usize)
    }

    pub fn judge(&self, located: &Located, detail: Detail) -> Verdicts {
        let (points, scoring) = (located.points(), self.header.scoring.as_ref());
        let (mut sifted, cut) = (self.sift(points), scoring.and_then(|scoring| scoring.cut));
        let needs_ranks = detail.scores || cut.is_some_and(|cut| cut < f64::MAX);
        let scoring_of_ranks = scoring.filter(|_| needs_ranks);
        let remoteness = scoring_of_ranks.map_or_else(Vec::new, |scoring| match detail.scores {
            true => self.remoteness(located.wide(), &sifted, scoring),
            false => scoring.rough_remoteness(located.wide(), &sifted.clusters, &self.nearby()),
        });
        // A row that is flagged for being remote needs no poll, unless more is asked about it.
        if let Some((scoring, cut)) =
            scoring_of_ranks.zip(cut).filter(|_| detail == Detail::default())
        {
            sifted.open.retain(|&row| scoring.rank(remoteness[row], false) <= cut);
        }
        let hearing =
            self.hear(points, sifted, if detail.scores { self.fewest_to_estimate() } else { 0 });
        let ranks = scoring_of_ranks
            .map_or_else(Vec::new, |it| self.ranks(points, &hearing, it, &remoteness));
        let mut verdicts = Verdicts::default();
        if detail.scores {
            verdicts.degrees = self.degrees(points, &hearing);
            let score = |(row, &degree)| self.score(degree, ranks.get(row).copied());
            verdicts.scores = verdicts.degrees.iter().enumerate().map(score).collect();
        }

        let mut is_flagged = vec![false; points.len()];
        if let Some(cut) = cut {
            is_flagged.iter_mut().zip(&ranks).for_each(|(flag, &rank)| *flag = rank > cut);
        }
        let mut clusters = hearing.clusters;
        for (&row, &poll) in hearing.open.iter().zip(&hearing.polls) {
            is_flagged[row] |= cut.is_none() && self.lacks_degree(poll);
            if !is_flagged[row] || detail.scores || detail.reasons {
                clusters[row] = self.resolve(points.row(row), poll) as i32;
            }
        }
        if let Some(scoring) = scoring.filter(|_| detail.reasons) {
            let (preparation, features) = (&self.header.preparation, &self.header.features);
            let rows = located.wide().rows().zip(&clusters).zip(&is_flagged);
            verdicts.reasons.extend(rows.map(
                |((point, &cluster), &is_flagged)| match is_flagged {
                    true => scoring.reason(point, cluster as usize, preparation, features) as i32,
                    false => UNUSABLE,
                },
            ));
        }
        if detail.scores {
            verdicts.nearest = clusters.clone();
        }
        let label = |(cluster, is_flagged)| if is_flagged { OUTLIER } else { cluster };
        Verdicts { clusters: clusters.into_iter().zip(is_flagged).map(label).collect(), ..verdicts }
    }

    fn nearby(&self) -> Vec<Option<&Nearby>> {
        self.vicinities().iter().map(|vicinity| vicinity.landmarks.as_ref()).collect()
    }

    /// The remoteness for scores. It is exact wherever it could decide a flag.
    fn remoteness(&self, wide: Points, sifted: &Sifted, scoring: &Scoring) -> Vec<f32> {
        let (mut clusters, nearby) = (sifted.clusters.clone(), self.nearby());
        sifted.open.iter().for_each(|&row| clusters[row] = OUTLIER);
        let nearby = |row: usize| *nearby.get(clusters[row] as usize)?;
        scoring.remoteness.estimate(wide, nearby, scoring.harmless().min(scoring.bound))
    }

    /// Each row's place in the order of outliers.
    pub fn ranks_of(&self, located: &Located, scoring: &Scoring) -> Vec<f64> {
        let (points, remoteness) = (located.points(), scoring.remoteness.of(located.wide()));
        self.ranks(points, &self.hear(points, self.sift(points), 0), scoring, &remoteness)
    }

    fn ranks(
        &self,
        points: Points,
        hearing: &Hearing,
        scoring: &Scoring,
        remoteness: &[f32],
    ) -> Vec<f64> {
        let mut ranks: Vec<f64> = remoteness.iter().map(|&far| scoring.rank(far, false)).collect();
        if let Some(Strays { count, limit }) = scoring.strays {
            let open = hearing.open.iter().zip(&hearing.polls);
            let suspects = open.filter(|&(&row, poll)| poll.count < count && ranks[row] <= 1.0);
            let suspects: Vec<usize> = suspects.map(|(&row, _)| row).collect();
            for (&row, found) in
                suspects.iter().zip(count_within(&self.voters.tiles, points, &suspects, limit))
            {
                ranks[row] = scoring.rank(remoteness[row], found < count);
            }
        }
        ranks
    }

    fn degrees(&self, points: Points, hearing: &Hearing) -> Vec<i64> {
        let mut degrees = vec![0; points.len()];
        for (&row, poll) in
            hearing.open.iter().zip(&hearing.polls).filter(|(_, poll)| poll.is_whole)
        {
            degrees[row] = self.degree(poll.count);
        }
        let mut is_open = vec![false; points.len()];
        hearing.open.iter().for_each(|&row| is_open[row] = true);
        for ((degree, &cluster), point) in
            degrees.iter_mut().zip(&hearing.clusters).zip(points.rows())
        {
            if let Some(island) =
                usize::try_from(cluster).ok().and_then(|it| it.checked_sub(self.voters.k))
            {
                *degree = self.header.islands[island].degree(point, self.voters.limit);
            }
        }
        let (tiles, limit, vicinities) = (self.counted(), self.voters.limit, self.vicinities());
        let weight =
            self.header.vertex_weight * (self.voters.tiles.len() as f64 / tiles.len() as f64);
        // Where degrees flag rows, one that a shortcut took for an inlier never shows a lower one.
        let by_degree = self.header.scoring.as_ref().is_none_or(|scoring| scoring.cut.is_none());
        let least = if by_degree { self.header.fit.min_degree.ceil() as i64 } else { 1 };
        let mut others = Vec::new();
        for (row, slot) in degrees.iter_mut().enumerate().filter(|(_, degree)| **degree == 0) {
            match vicinities.get(hearing.clusters[row] as usize).and_then(|it| it.vertices.as_ref())
            {
                Some(near) if !is_open[row] => {
                    *slot = degree(near.count_all(points.row(row), limit), weight).max(least)
                }
                _ => others.push(row),
            }
        }
        for (&row, count) in others.iter().zip(count_within(tiles, points, &others, limit)) {
            degrees[row] = degree(count, weight).max(least);
        }
        degrees
    }

    /// From 0 to 1, and above 0.5 for a row that the automatic threshold flags.
    fn score(&self, degree: i64, rank: Option<f64>) -> f64 {
        let has_strays = self.header.scoring.as_ref().is_some_and(|it| it.strays.is_some());
        let by_degree = |degree: f64| 1.0 / (1.0 + degree / self.header.score_midpoint);
        match rank {
            Some(rank) if has_strays => squash(rank),
            // Remoteness orders the rows of one degree.
            Some(rank) => by_degree(degree as f64 + 0.5 * (1.0 - squash(rank))),
            None => by_degree(degree as f64),
        }
    }

    /// The clusters of many points, with -1 for those that fail the degree rule.
    pub fn clusters_by_degree(&self, points: Points) -> Vec<i32> {
        let chunk = |values| {
            let points = Points::new(values, points.dims);
            let Hearing { mut clusters, open, polls } = self.hear(points, self.sift(points), 0);
            for (row, poll) in open.into_iter().zip(polls) {
                let cluster = || self.resolve(points.row(row), poll) as i32;
                clusters[row] = if self.lacks_degree(poll) { OUTLIER } else { cluster() };
            }
            clusters
        };
        points.values.par_chunks(256 * points.dims).flat_map_iter(chunk).collect()
    }
}

/// The points of `tiles` within the squared radius `limit` of each of `rows`.
fn count_within(tiles: &Tiles, points: Points, rows: &[usize], limit: f32) -> Vec<u32> {
    tiles.count(Points::new(&points.pick(rows.iter().copied()), points.dims), limit)
}

/// See [`Fitted::degree`].
pub fn degree(count: u32, vertex_weight: f64) -> i64 {
    ((f64::from(count) * vertex_weight + 0.5) as i64).max(1)
}
