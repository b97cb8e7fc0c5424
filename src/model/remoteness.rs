//! How far a row lies from the bulk of the data: its mean distance to the nearest landmark in each
//! of 16 groups. That is close to its distance from the nearest few per cent of the rows, needs no
//! sorting, and grows without end.

use multiversion::multiversion;
use serde::{Deserialize, Serialize};

use crate::graph::kernel::TILE;
use crate::graph::{Points, squares_to};
use crate::prepare::{Logarithm, Projection, in_range};
use crate::stats::for_several_rows;

const GROUPS: usize = 16;

/// The space that remoteness is measured in.
#[derive(Serialize, Deserialize)]
pub struct Gauge {
    /// These are undone: a logarithm helps to find clusters, but hides how far out a row is.
    pub logarithms: Vec<Logarithm>,
    /// What each dimension of a wide point is multiplied by.
    pub factors: Vec<f32>,
    pub tails: Vec<Tail>,
    /// For many dimensions. A point's distance from the subspace is then a coordinate of its own.
    pub projection: Option<Projection>,
}

/// A dimension with heavy tails, which grows only as a logarithm beyond the bounds, so that it
/// cannot drown the others.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Tail {
    pub dimension: usize,
    pub bounds: [f32; 2],
}

#[derive(Serialize, Deserialize)]
pub struct Remoteness {
    gauge: Gauge,
    /// Tiles of landmarks, a column for each dimension. Each belongs to the group of its lane.
    tiles: Vec<f32>,
    /// The groups that have landmarks of their own. Copies pad the others, and the last tile.
    groups: usize,
}

/// Points in the gauge's space whose remoteness is known.
pub struct Anchors {
    values: Vec<f32>,
    remoteness: Vec<f32>,
}

/// Spares most rows the landmarks: a row is no more remote than its anchor and the way there.
pub struct Screen<'a> {
    pub anchors: &'a Anchors,
    /// For each row, the index of an anchor that is likely to be near, or a negative number.
    pub hints: &'a [i32],
    pub enough: f32,
}

impl Screen<'_> {
    #[inline(always)]
    fn bound(&self, index: usize, row: &[f32]) -> Option<f32> {
        let anchor = usize::try_from(self.hints[index]).ok()?;
        let other = &self.anchors.values[anchor * row.len()..][..row.len()];
        let bound = self.anchors.remoteness[anchor] + quick_square(row, other).sqrt();
        // The margin covers rounding.
        (bound <= 0.999 * self.enough).then_some(bound)
    }
}

/// A squared distance, summed in eight lanes so that it vectorises.
#[inline(always)]
fn quick_square(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let (mut sums, mut rest) = ([0f32; 8], 0.0);
    for (a, b) in a.iter().zip(b) {
        for lane in 0..8 {
            sums[lane] += (a[lane] - b[lane]) * (a[lane] - b[lane]);
        }
    }
    for (a, b) in a_rest.iter().zip(b_rest) {
        rest += (a - b) * (a - b);
    }
    let [a, b, c, d] = [sums[0] + sums[4], sums[1] + sums[5], sums[2] + sums[6], sums[3] + sums[7]];
    (a + c) + (b + d) + rest
}

impl Tail {
    #[inline]
    pub fn tame(self, value: f32) -> f32 {
        let [low, high] = self.bounds;
        let (inside, knee) = (value.max(low).min(high), (high - low) / 10.0);
        if value == inside { value } else { inside + knee * libm::asinhf((value - inside) / knee) }
    }
}

impl Gauge {
    pub fn dims(&self) -> usize {
        self.projection.as_ref().map_or(self.factors.len(), |projection| projection.dims + 1)
    }

    #[inline(always)]
    pub fn apply(&self, wide: Points) -> Vec<f32> {
        let mut values = wide.values.to_vec();
        if !(self.logarithms.is_empty() && self.tails.is_empty()) {
            for row in values.chunks_exact_mut(wide.dims) {
                self.logarithms
                    .iter()
                    .for_each(|it| row[it.dimension] = it.undo(row[it.dimension]));
                self.tails
                    .iter()
                    .for_each(|tail| row[tail.dimension] = tail.tame(row[tail.dimension]));
            }
        }
        let factors = for_several_rows(&self.factors);
        for rows in values.chunks_mut(factors.len()) {
            for (value, by) in rows.iter_mut().zip(&factors) {
                *value = in_range(*value * by);
            }
        }
        match &self.projection {
            Some(projection) => projection.apply_with_residuals(&values),
            None => values,
        }
    }
}

impl Remoteness {
    /// `landmarks` are in the gauge's space, and in random order.
    pub fn new(gauge: Gauge, landmarks: Points) -> Self {
        let groups = GROUPS.min(landmarks.len());
        let slots = landmarks.len().next_multiple_of(TILE);
        let mut tiles = vec![0.0; slots * landmarks.dims];
        for slot in 0..slots {
            let landmark = if slot < landmarks.len() { slot } else { slot % GROUPS % groups };
            for (dimension, &value) in landmarks.row(landmark).iter().enumerate() {
                tiles[(slot / TILE * landmarks.dims + dimension) * TILE + slot % TILE] = value;
            }
        }
        Self { gauge, tiles, groups }
    }

    /// The remoteness of each of the `wide` points.
    pub fn of(&self, wide: Points) -> Vec<f32> {
        measure(self, wide, None)
    }

    /// The same, but for one of at most `screen.enough`, which may come back as any such value.
    pub fn screened(&self, wide: Points, screen: &Screen) -> Vec<f32> {
        measure(self, wide, Some(screen))
    }

    pub fn anchors(&self, wide: Points) -> Anchors {
        Anchors { values: self.gauge.apply(wide), remoteness: self.of(wide) }
    }

    pub fn is_valid(&self, wide_dims: usize) -> bool {
        let Gauge { logarithms, factors, tails, projection } = &self.gauge;
        factors.len() == wide_dims
            && logarithms.iter().all(|logarithm| logarithm.dimension < wide_dims)
            && tails.iter().all(|tail| tail.dimension < wide_dims)
            && projection.as_ref().is_none_or(|projection| projection.is_valid(wide_dims))
            && !self.tiles.is_empty()
            && self.tiles.len().is_multiple_of(TILE * self.gauge.dims())
            && (1..=GROUPS).contains(&self.groups)
    }
}

#[multiversion(targets("x86_64+avx512f+fma", "x86_64+avx2+fma"))]
fn measure(this: &Remoteness, wide: Points, screen: Option<&Screen>) -> Vec<f32> {
    let dims = this.gauge.dims();
    let shared = dims - usize::from(this.gauge.projection.is_some());
    let counted: [f32; GROUPS] = std::array::from_fn(|group| f32::from(group < this.groups));
    let mut results = Vec::with_capacity(wide.len());
    for (index, row) in this.gauge.apply(wide).chunks_exact(dims).enumerate() {
        if let Some(screen) = screen
            && let Some(bound) = screen.bound(index, row)
        {
            results.push(bound);
            continue;
        }
        // What two points have outside the subspace is taken to point different ways.
        let outside = row.get(shared).map_or(0.0, |value| value * value);
        let mut nearest = [f32::MAX; GROUPS];
        for tile in this.tiles.chunks_exact(TILE * dims) {
            let (columns, residuals) = tile.as_chunks::<TILE>().0.split_at(shared);
            let mut squares = squares_to(columns, row);
            if let [residuals] = residuals {
                for lane in 0..TILE {
                    squares[lane] += outside + residuals[lane] * residuals[lane];
                }
            }
            for at in 0..GROUPS {
                let halves =
                    [0, 2 * GROUPS].map(|it| lesser(squares[it + at], squares[it + GROUPS + at]));
                nearest[at] = lesser(nearest[at], lesser(halves[0], halves[1]));
            }
        }
        results.push(mean_but_least(nearest.map(f32::sqrt), counted, this.groups));
    }
    results
}

#[inline(always)]
fn lesser(a: f32, b: f32) -> f32 {
    if b < a { b } else { a }
}

/// The least is left out, since it may be the row itself.
#[inline(always)]
fn mean_but_least(distances: [f32; GROUPS], counted: [f32; GROUPS], groups: usize) -> f32 {
    let halve = |values: [f32; GROUPS], join: fn(f32, f32) -> f32| {
        let eight: [f32; 8] = std::array::from_fn(|at| join(values[at], values[at + 8]));
        let four: [f32; 4] = std::array::from_fn(|at| join(eight[at], eight[at + 4]));
        join(join(four[0], four[2]), join(four[1], four[3]))
    };
    let sum = halve(std::array::from_fn(|at| distances[at] * counted[at]), |a, b| a + b);
    (sum - halve(distances, lesser)) / (groups - 1).max(1) as f32
}
