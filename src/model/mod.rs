//! The fitted state: labelling and scoring with it, and its file format.

mod fitted;
mod format;
mod label;
mod outcome;
mod pass;
mod remoteness;
mod scoring;
mod shortcut;
mod voters;

pub use fitted::{Fitted, Header};
pub use label::{Detail, OUTLIER, UNUSABLE, Verdicts, degree};
pub use pass::{Pass, new_columns};
pub use remoteness::{Gauge, Remoteness, Tail};
pub use scoring::{Home, Scoring, Strays};
pub use shortcut::{Labelled, Shortcut};
pub use voters::Voters;
