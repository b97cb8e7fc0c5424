//! Fits a model. Each stage has a file, and [`stages`] is the list of them.

mod calibrate;
mod census;
mod clearing;
mod count;
mod cover;
mod degrees;
mod draw;
mod extents;
mod gap;
mod gauge;
mod groups;
mod guide;
mod lineage;
mod links;
mod members;
mod partition;
mod pilot;
mod plan;
mod pool;
mod profile;
mod rare;
mod reservoir;
mod score;
mod settings;
mod sieve;
mod solve;
mod space;
mod split;
mod summary;
mod survey;
mod threshold;
mod tune;
mod vertices;

pub use plan::SampleSize;
pub use rare::Sieved;
pub use sieve::Sieve;

use self::census::Census;
use self::degrees::Degrees;
use self::draw::Drawn;
use self::pilot::Pilot;
use self::plan::Plan;
use self::rare::Tail;
use self::settings::{Settings, pilot_points};
use self::space::Space;
use self::vertices::Vertices;
use crate::config::{Graph, Options};
use crate::error::Result;
use crate::model::{Cores, Fitted, Header, Heritage, Pass, Shortcut};
use crate::runtime::Work;
use crate::table::{Expanded, Source};

/// What a fit is given besides its rows and options.
#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    /// Refuse, before the work is done, a model that would be too large for a file.
    pub to_save: bool,
    pub sieved: Option<Sieved<'a>>,
}

/// Fits `source`, whose last feature is the weight if the options name one. The clusters get their
/// final names from [`Fitted::adopt`].
pub fn fit(
    source: &dyn Source,
    request: Request,
    options: &Options,
    work: &Work,
) -> Result<(Fitted, Option<Heritage>)> {
    let earlier = lineage::Earlier::open(source, options, work)?;
    let expanded = options.weights.as_ref().map(|_| Expanded::new(source, work)).transpose()?;
    let population = options.population.or(expanded.as_ref().and_then(Expanded::population));
    let source = expanded.as_ref().map_or(source, |expanded| expanded);
    let (mut model, census) =
        stages(source, request, &Options { population, ..options.clone() }, work)?;
    if let Some(table) = expanded.as_ref().and_then(|it| it.select(model.header.features.clone())) {
        let pass = Pass::begin(&model, &table, options, work)?.bare();
        let weights = table
            .weigh(model.header.fit.k, work, |first, rows| Ok(pass.label(first, rows)?.clusters))?;
        model.header.weights = Some(weights);
    }
    let source = request.sieved.map_or(source, |sieved| sieved.rows);
    let heritage = earlier.map(|earlier| earlier.bequeath(source, &census, work)).transpose()?;
    Ok((model, heritage))
}

fn stages(
    source: &dyn Source,
    request: Request,
    options: &Options,
    work: &Work,
) -> Result<(Fitted, Census)> {
    // From rows to points.
    let Drawn { mut sample, narrowed, changes, pool } = draw::draw(source, options, work)?;
    let source = narrowed.as_deref().unwrap_or(source);
    let mut space = Space::fit(&sample, changes, source, options, work)?;
    let table = Census::table(&sample, space.preparation.wide_dims());

    // Rare clusters, and the settings for the rest.
    let pilot = Pilot::new(pilot_points(space.sample(), None)?, work)?;
    let mut tail =
        Tail::find((source, request.sieved, pool), (&sample, &space), &pilot, options, work)?;
    let bulk = split::split(&mut tail, pilot, (&mut sample, &mut space), options, work)?;
    let settings = Settings::choose(&space, bulk, options, work)?;
    let plan = Plan::choose(&space, &settings, options, work)?;
    if request.to_save {
        Fitted::check_size(plan.vertices, space.preparation.dims(), settings.k)?;
    }

    // The paper's pipeline: graph, eigenvectors and k-means.
    let vertices = Vertices::gather(source, &space, &plan, options.on_missing, work)?;
    let degrees = Degrees::measure(space.sample(), &vertices, &settings, options, work)?;
    let solved =
        solve::solve(vertices.tiles, &settings, &plan, degrees.training_count, options, work)?;
    let islands = tail.islands();
    let fit = summary::summarise(&space, &settings, &plan, &degrees, &solved, &islands, options);
    let header = Header {
        features: source.features().clone(),
        preparation: space.preparation.clone(),
        names: (0..fit.k as i32).collect(),
        fit,
        vertex_weight: vertices.weight,
        score_midpoint: degrees.automatic_degree,
        sparse_votes: solved.voters.votes.is_sparse(),
        islands,
        outlier_share: 0.0,
        cores: Cores::default(),
        cells: Cores::default(),
        shortcut: Shortcut::default(),
        scoring: None,
        extents: Vec::new(),
        weights: None,
        traits: Vec::new(),
    };
    let mut model = Fitted::new(header, solved.voters, &work.scratch)?;

    // What labelling needs besides: shortcuts, scores and profiles.
    work.begin("calibrate", 0)?;
    if plan.graph == Graph::Sampled {
        calibrate::calibrate(&mut model, space.sample(), options, work)?;
    }
    let census = Census::take(&model, table, (&sample, space.sample()), tail.clusters);
    model.header.scoring =
        Some(score::fit(&model, &census, &sample, &settings.leaks, &degrees, options, work)?);
    model.header.extents = extents::extents(&model, &census);
    model.header.traits = profile::traits(&census, source.features(), &sample);
    Ok((model, census))
}
