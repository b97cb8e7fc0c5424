//! The three Parquet jobs: cluster, fit and predict.

use std::path::Path;

use crate::error::{Error, Result};
use crate::fit::fit;
use crate::model::{Fitted, Pass};
use crate::options::Options;
use crate::report;
use crate::run::Run;
use crate::source::Source;
use crate::staging::{Staged, Target};
use crate::summary::Summary;
use crate::table::{Dataset, Inputs, Writer};

/// Fits the `inputs` (files, folders or globs) and writes their rows, labelled, to `output`.
///
/// An `output` that ends in `.parquet` is one file; any other is a folder that mirrors the input's
/// files and partitions. If the call fails, the output is left as it was.
pub fn cluster_parquet(
    inputs: &[impl AsRef<Path>],
    output: impl AsRef<Path>,
    options: &Options,
) -> Result<Summary> {
    run(&paths(inputs), Job::Cluster { output: output.as_ref() }, options)
}

/// Fits the `inputs` and saves the model to the file `model`.
///
/// It also labels every row once, to number the clusters as [`cluster_parquet`] does.
pub fn fit_parquet(
    inputs: &[impl AsRef<Path>],
    model: impl AsRef<Path>,
    options: &Options,
) -> Result<Summary> {
    run(&paths(inputs), Job::Fit { model: model.as_ref() }, options)
}

/// Labels the `inputs` with the saved `model`, in one pass, and writes them as
/// [`cluster_parquet`] does.
pub fn predict_parquet(
    inputs: &[impl AsRef<Path>],
    model: impl AsRef<Path>,
    output: impl AsRef<Path>,
    options: &Options,
) -> Result<Summary> {
    run(&paths(inputs), Job::Predict { model: model.as_ref(), output: output.as_ref() }, options)
}

fn paths(inputs: &[impl AsRef<Path>]) -> Vec<&Path> {
    inputs.iter().map(AsRef::as_ref).collect()
}

#[derive(Clone, Copy)]
enum Job<'a> {
    Cluster { output: &'a Path },
    Fit { model: &'a Path },
    Predict { model: &'a Path, output: &'a Path },
}

impl Job<'_> {
    /// The words of the command line that come before the options.
    fn command(self, inputs: &[&Path]) -> Vec<String> {
        let (name, files) = match self {
            Self::Cluster { output } => ("cluster", vec![("-o", output)]),
            Self::Fit { model } => ("fit", vec![("--model", model)]),
            Self::Predict { model, output } => {
                ("predict", vec![("--model", model), ("-o", output)])
            }
        };
        let mut words = vec!["robsc".to_owned(), name.to_owned()];
        words.extend(inputs.iter().map(|input| input.display().to_string()));
        words.extend(
            files.iter().flat_map(|(flag, path)| [(*flag).to_owned(), path.display().to_string()]),
        );
        words
    }
}

/// Everything that a job writes.
struct Outputs {
    main: Staged,
    summary: Option<Staged>,
    report: Option<Staged>,
}

impl Outputs {
    fn begin(job: Job, inputs: &Inputs, options: &Options) -> Result<Self> {
        let (main, model) = match job {
            Job::Cluster { output } => (table_target(output)?, None),
            Job::Fit { model } => (Target::new(model, false)?, None),
            Job::Predict { model, output } => (table_target(output)?, model.canonicalize().ok()),
        };
        let side = |path: &Option<std::path::PathBuf>| {
            path.as_ref().map(|path| Target::new(path, false)).transpose()
        };
        let (summary, report) = (side(&options.summary)?, side(&options.report)?);
        let targets: Vec<&Target> =
            [Some(&main), summary.as_ref(), report.as_ref()].into_iter().flatten().collect();
        for (index, target) in targets.iter().enumerate() {
            let is_table = index == 0 && !matches!(job, Job::Fit { .. });
            let other = if inputs.overlaps(&target.real, is_table) {
                "an input"
            } else if model.as_ref().is_some_and(|model| model.starts_with(&target.real)) {
                "the model"
            } else if targets[..index].iter().any(|earlier| target.real.starts_with(&earlier.real))
            {
                "another output"
            } else {
                continue;
            };
            return Err(Error::InvalidOutput(format!(
                "cannot write {}: it overlaps {other}; write it elsewhere",
                target.name.display()
            )));
        }
        let stage = |target| Staged::begin(target, options.overwrite);
        Ok(Self {
            main: stage(main)?,
            summary: summary.map(stage).transpose()?,
            report: report.map(stage).transpose()?,
        })
    }

    /// The main output goes first, so that a new summary never describes an old output.
    fn commit(self) -> Result<()> {
        [Some(self.main), self.report, self.summary]
            .into_iter()
            .flatten()
            .try_for_each(Staged::commit)
    }
}

fn table_target(output: &Path) -> Result<Target> {
    Target::new(output, !output.extension().is_some_and(|end| end.eq_ignore_ascii_case("parquet")))
}

fn run(paths: &[&Path], job: Job, options: &Options) -> Result<Summary> {
    options.check()?;
    let inputs = Inputs::find(paths)?;
    let outputs = Outputs::begin(job, &inputs, options)?;
    let run = &Run::new(options, outputs.main.target.parent())?;
    let summary = run.execute(|| {
        let dataset = Dataset::open(&inputs, run)?;
        drop(inputs);
        let summary = produce(job, &job.command(paths), &dataset, &outputs, run)?;
        dataset.verify_unchanged()?;
        run.check().map(|()| summary)
    })?;
    outputs.commit().map(|()| summary)
}

/// Does the work and stages its results.
fn produce(
    job: Job,
    command: &[String],
    dataset: &Dataset,
    outputs: &Outputs,
    run: &Run,
) -> Result<Summary> {
    let main = &outputs.main;
    let (is_fit, is_predict) = (matches!(job, Job::Fit { .. }), matches!(job, Job::Predict { .. }));
    let plan = || Writer::plan(dataset, &main.target.name, main.target.is_folder, run);
    let writer = (!is_fit).then(plan).transpose()?;
    let (mut model, table) = if let Job::Predict { model, .. } = job {
        let model = Fitted::open(model, &run.scratch)?;
        let table = dataset.with_features(model.header.features.clone())?;
        (model, table)
    } else {
        let table = dataset.select(run)?;
        (fit(&table, is_fit, run)?, table)
    };

    let pass = Pass::begin(&model, &table, run.options.scores && !is_fit, run)?;
    let written = match &writer {
        Some(writer) => Some(writer.write(&pass, &main.path())?),
        None => pass.count().map(|()| None)?,
    };
    let tally = pass.tally;
    if is_predict {
        model.check_drift(&tally, run)
    } else {
        model.adopt(&tally, run)
    }
    run.begin("finish", 0)?;
    match written {
        Some(written) => written.finish(&model.header.names, run)?,
        None => main.write(|file| model.write(file))?,
    }
    if let Some(staged) = &outputs.report {
        run.begin("report", table.rows())?;
        let page = report::render(&model, &table, &model.summarise(&tally, run), command, run)?;
        staged.write(|file| file.write_all(page.as_bytes()))?;
    }
    let summary = model.summarise(&tally, run);
    if let Some(staged) = &outputs.summary {
        staged.write(|file| writeln!(file, "{}", summary.to_json()))?;
    }
    Ok(summary)
}
