//! Reads the number of clusters off the spectrum of the normalised Laplacian.

use sprs::CsStructureViewI;

use super::lanczos::{self, Request};
use super::operator::GraphOperator;
use crate::error::Result;
use crate::graph::component_sizes;
use crate::run::Run;
use crate::stats::argmax;

/// Added to an eigenvalue before dividing by it. Below this, a cut counts as complete.
const FLOOR: f64 = 0.002;

/// The smallest eigenvalues of `I - D^-1/2 X D^-1/2`, ascending.
pub struct Spectrum(pub Vec<f64>);

/// A step up in the spectrum after `k` eigenvalues.
#[derive(Clone, Copy)]
pub struct Gap {
    pub k: usize,
    /// The eigenvalue after the step over the one before it.
    pub ratio: f64,
}

impl Spectrum {
    /// At most `count` eigenvalues, of the graph on the vertices that `keep` takes. Components
    /// with fewer than `smallest` vertices are left out too, since each would add a zero.
    pub fn of(
        graph: CsStructureViewI<u32, u64>,
        keep: impl Fn(usize) -> bool,
        smallest: usize,
        count: usize,
        run: &Run,
    ) -> Result<Self> {
        let neighbours = |vertex: usize| {
            let columns = &graph.indices()[graph.indptr().outer_inds_sz(vertex)];
            columns.iter().map(|&column| column as usize)
        };
        let sizes = component_sizes(graph, keep, run)?;
        let keep: Vec<bool> = sizes.iter().map(|&size| size as usize >= smallest.max(1)).collect();
        let count = count.min(keep.iter().filter(|&&kept| kept).count());
        if count == 0 {
            return Ok(Self(Vec::new()));
        }
        let weight = |vertex: usize| {
            let degree = neighbours(vertex).filter(|&next| keep[next]).count();
            if keep[vertex] { (degree as f64).powf(-0.5) } else { 0.0 }
        };
        // Eigenvalues are accurate to about the square of the residual, so this is ample.
        let request = Request { count, tolerance: 5e-3, max_products: 120, start: None };
        let found = lanczos::solve(&GraphOperator::new(graph, weight, run)?, &request, run)?;
        Ok(Self(found.values[..count].iter().map(|value| (1.0 - value).max(0.0)).collect()))
    }

    /// The gap after `k` eigenvalues.
    pub fn gap(&self, k: usize) -> Gap {
        Gap { k, ratio: self.0.get(k).map_or(0.0, |after| after / (self.0[k - 1] + FLOOR)) }
    }

    /// The paper's rule: the largest difference between neighbouring eigenvalues.
    pub fn widest_gap(&self) -> Gap {
        let steps: Vec<f64> = self.0.windows(2).map(|pair| pair[1] - pair[0]).collect();
        self.gap(argmax(&steps) + 1)
    }

    /// The largest ratio between neighbouring eigenvalues, for two clusters or more. Unlike the
    /// difference, it does not favour the large eigenvalues that long clusters have within them.
    pub fn steepest_gap(&self) -> Option<Gap> {
        let gaps = (2..self.0.len()).map(|k| self.gap(k));
        gaps.reduce(|best, next| if next.ratio > best.ratio { next } else { best })
    }
}
