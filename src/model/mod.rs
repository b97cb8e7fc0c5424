//! The fitted state: labelling with it, and its file format.

mod fitted;
mod format;
mod label;
mod outcome;
mod pass;
mod shortcut;
mod voters;

pub use fitted::{Fitted, Header};
pub use label::{OUTLIER, UNUSABLE, Verdicts, degree};
pub use pass::{Pass, new_columns};
pub use shortcut::{Labelled, Shortcut};
pub use voters::Voters;
