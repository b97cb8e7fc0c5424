//! The fitted state: labelling and scoring with it, and its file format.

mod cores;
mod express;
mod fitted;
mod format;
mod gauge;
mod islands;
mod label;
mod outcome;
mod pass;
mod recall;
mod remoteness;
mod scoring;
mod shortcut;
mod vicinity;
mod voters;
mod votes;

pub use cores::Cores;
pub use fitted::{Fitted, Header};
pub use gauge::{Gauge, Tail};
pub use islands::{Balls, Island};
pub use label::{Detail, OUTLIER, UNUSABLE, Verdicts, degree};
pub use outcome::Heritage;
pub use pass::{Pass, Tally, new_columns};
pub use recall::Recall;
pub use remoteness::Remoteness;
pub use scoring::{Home, Scoring, Strays};
pub use shortcut::{Labelled, Shortcut};
pub use vicinity::{Extent, MAX_TILES};
pub use voters::Voters;
pub use votes::Votes;
