//! Fits a model. Each stage has a file, and [`fit`] is the list of them.

mod calibrate;
mod census;
mod count;
mod degrees;
mod draw;
mod gap;
mod gauge;
mod groups;
mod guide;
mod links;
mod partition;
mod pilot;
mod plan;
mod profile;
mod score;
mod settings;
mod solve;
mod space;
mod summary;
mod survey;
mod threshold;
mod tune;
mod vertices;

pub use plan::SampleSize;

use self::census::Census;
use self::degrees::Degrees;
use self::draw::Drawn;
use self::plan::Plan;
use self::settings::Settings;
use self::space::Space;
use self::vertices::Vertices;
use crate::config::{Graph, Options};
use crate::error::Result;
use crate::model::{Fitted, Header, Shortcut};
use crate::runtime::Work;
use crate::table::Source;

/// Fits `source`. The clusters get their final names from [`Fitted::adopt`]. With `to_save`, a
/// model that would be too large for a file is refused before the work is done.
pub fn fit(source: &dyn Source, to_save: bool, options: &Options, work: &Work) -> Result<Fitted> {
    let Drawn { sample, narrowed, changes } = draw::draw(source, options, work)?;
    let source = narrowed.as_deref().unwrap_or(source);
    let space = Space::fit(&sample, changes, source, options, work)?;
    let settings = Settings::choose(space.sample(), space.rows, &space.preparation, options, work)?;
    let plan = Plan::choose(space.sample(), space.rows, &settings, options, work)?;
    if to_save {
        Fitted::check_size(plan.vertices, space.preparation.dims(), settings.k)?;
    }
    let vertices = Vertices::gather(source, &space, &plan, options.on_missing, work)?;
    let degrees = Degrees::measure(space.sample(), &vertices, &settings, options, work)?;
    let solved =
        solve::solve(vertices.tiles, &settings, &plan, degrees.training_count, options, work)?;

    let header = Header {
        features: source.features().clone(),
        fit: summary::summarise(&space, &settings, &plan, &degrees, &solved, options),
        preparation: space.preparation.clone(),
        vertex_weight: vertices.weight,
        score_midpoint: degrees.automatic_degree,
        names: (0..settings.k as i32).collect(),
        outlier_share: 0.0,
        shortcut: Shortcut::default(),
        scoring: None,
        traits: Vec::new(),
    };
    let mut model = Fitted { header, voters: solved.voters };
    work.begin("calibrate", 0)?;
    if plan.graph == Graph::Sampled {
        model.header.shortcut = calibrate::calibrate(&model, space.sample());
    }
    let census = Census::take(&model, &sample, space.sample());
    let scoring = score::fit(&model, (&sample, &census), &settings.leaks, &degrees, options, work)?;
    model.header.scoring = Some(scoring);
    model.header.traits = profile::traits(&census, source.features(), &sample);
    Ok(model)
}
