//! The symmetric operators whose leading eigenvectors embed the vertices.

use multiversion::multiversion;
use rayon::prelude::*;
use sprs::CsStructureViewI;

use crate::error::Result;
use crate::run::Run;
use crate::scratch::Buffer;

/// Blocks of vectors have a multiple of this many columns: one AVX-512 register.
pub const LANES: usize = 8;
/// Rows in one task.
const CHUNK: usize = 128;

/// The weights of `y = product * A x + input * x + output * y`, one step of a three-term
/// recurrence, done in a single pass over memory.
#[derive(Clone, Copy)]
pub struct Step {
    pub product: f64,
    pub input: f64,
    pub output: f64,
}

impl Step {
    /// `y = A x`.
    pub const PRODUCT: Self = Self { product: 1.0, input: 0.0, output: 0.0 };
}

/// A symmetric matrix that is known only through its products.
pub trait Operator: Sync {
    fn size(&self) -> usize;

    /// Takes `step` on row-major blocks, whose width is a multiple of [`LANES`].
    fn apply(&self, step: Step, x: &[f64], y: &mut [f64]) -> Result<()>;
}

/// `W X W`, for a 0/1 matrix `X` and a diagonal matrix of weights `W`.
pub struct GraphOperator<'a> {
    graph: CsStructureViewI<'a, u32, u64>,
    weights: Buffer<f64>,
    run: &'a Run,
}

impl<'a> GraphOperator<'a> {
    /// `weight` maps a vertex and its degree to its entry of `W`.
    pub fn new(
        graph: CsStructureViewI<'a, u32, u64>,
        weight: impl Fn(usize, usize) -> f64,
        run: &'a Run,
    ) -> Result<Self> {
        let mut weights = run.scratch.zeroed(graph.rows())?;
        for (vertex, row) in graph.outer_iterator().enumerate() {
            weights[vertex] = weight(vertex, row.nnz());
        }
        Ok(Self { graph, weights, run })
    }

    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    pub fn into_weights(self) -> Buffer<f64> {
        self.weights
    }
}

impl Operator for GraphOperator<'_> {
    fn size(&self) -> usize {
        self.graph.rows()
    }

    fn apply(&self, step: Step, x: &[f64], y: &mut [f64]) -> Result<()> {
        let width = x.len() / self.size();
        y.par_chunks_mut(CHUNK * width).enumerate().try_for_each(|(chunk, y)| {
            multiply_rows(self, chunk * CHUNK, step, x, y);
            // Often enough to answer an interrupt, too seldom to cost anything.
            if chunk % 32 == 0 { self.run.check() } else { Ok(()) }
        })
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn multiply_rows(operator: &GraphOperator, first: usize, step: Step, x: &[f64], y: &mut [f64]) {
    let width = x.len() / operator.size();
    let (weights, offsets) = (operator.weights(), operator.graph.indptr());
    for (row, y) in (first..).zip(y.chunks_exact_mut(width)) {
        let columns = &operator.graph.indices()[offsets.outer_inds_sz(row)];
        let step = Step { product: step.product * weights[row], ..step };
        let mut done = 0;
        // Take the widest strip of columns whose sums fit in registers.
        while done < width {
            let strip = Strip { x: &x[done..], width, row, columns, weights, step };
            done += match width - done {
                32.. => strip.multiply::<32>(&mut y[done..]),
                24 => strip.multiply::<24>(&mut y[done..]),
                16 => strip.multiply::<16>(&mut y[done..]),
                _ => strip.multiply::<LANES>(&mut y[done..]),
            };
        }
    }
}

struct Strip<'a> {
    x: &'a [f64],
    width: usize,
    row: usize,
    columns: &'a [u32],
    weights: &'a [f64],
    step: Step,
}

impl Strip<'_> {
    #[inline(always)]
    fn multiply<const N: usize>(&self, y: &mut [f64]) -> usize {
        let mut sums = [0.0; N];
        for &column in self.columns {
            let weight = self.weights[column as usize];
            let x = &self.x[column as usize * self.width..][..N];
            for lane in 0..N {
                sums[lane] += weight * x[lane];
            }
        }
        let (step, x, y) = (self.step, &self.x[self.row * self.width..][..N], &mut y[..N]);
        for lane in 0..N {
            y[lane] = step.product * sums[lane] + step.input * x[lane] + step.output * y[lane];
        }
        N
    }
}
