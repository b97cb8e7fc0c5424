//! The graphs that tuning chooses among.

use super::pilot::{Pilot, including};
use super::survey::{SURVEY_ROWS, rank_for};
use crate::config::summary::OperatorKind;
use crate::error::Result;
use crate::graph::{Neighbours, Points, Rule, Tiles};
use crate::runtime::Work;
use crate::stats::quantile;

/// The share of the vertices that may reach as far as their nearest neighbours lie. The rest
/// would tie distant clusters together.
const UNCAPPED: f64 = 0.98;

/// Which pairs of vertices the operator links.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Links {
    /// Those within this squared radius.
    Within(f32),
    /// Those that are each among the other's nearest, counted in pilot points. This follows the
    /// density, which one radius cannot do when clusters differ in it.
    Mutual(usize),
    /// Those of which either is among the other's nearest, as in the survey. In many dimensions
    /// some vertices are nobody's neighbour, and only this keeps them in the graph.
    Nearest,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Candidate {
    pub links: Links,
    pub operator: OperatorKind,
}

impl Links {
    /// The share of an average cluster that a component needs in order to be normalised. A graph
    /// of few mutual neighbours sheds larger fragments.
    pub fn smallest_share(self) -> f64 {
        if matches!(self, Self::Mutual(..=20)) { 0.05 } else { 0.01 }
    }

    pub fn rule(self) -> Rule {
        if self == Self::Nearest { Rule::Either } else { Rule::Both }
    }

    /// Gives each point of `tiles` its reach. Unless the links are `Nearest`, that is at most `limit`.
    pub fn set_reaches(
        self,
        tiles: &mut Tiles,
        pilot: &Pilot,
        limit: f32,
        work: &Work,
    ) -> Result<()> {
        match self {
            Self::Within(reach) => tiles.set_reaches(|_, _| reach.min(limit)),
            Self::Mutual(rank) => tiles.set_reaches(|_, point| pilot.reach(point, rank).min(limit)),
            Self::Nearest => return reach_nearest(tiles, work),
        }
        Ok(())
    }
}

/// Ranks are counted among no more vertices than a survey has, so that more vertices make the graph
/// denser, and no finer.
fn reach_nearest(tiles: &mut Tiles, work: &Work) -> Result<()> {
    let values = tiles.rows((0..tiles.len()).step_by(tiles.len().div_ceil(SURVEY_ROWS)));
    let counted = Tiles::of(Points::new(&values, tiles.dims()), 0.0, &work.scratch)?;
    let rank = rank_for(counted.len());
    let squares = tiles.map(work, |points| {
        let found = Neighbours::find(&counted, points, rank + 1, work)?;
        Ok((0..points.len()).map(|query| found.square_at(query, rank)).collect())
    })?;
    let probes = squares.iter().step_by(squares.len().div_ceil(SURVEY_ROWS));
    let cap = quantile(&mut probes.map(|&square| square.into()).collect::<Vec<_>>(), UNCAPPED);
    tiles.set_reaches(|vertex, _| including(f32::min(squares[vertex], cap as f32)));
    Ok(())
}
