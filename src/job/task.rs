//! Which of the three Parquet jobs is asked for.

use std::path::Path;

#[derive(Clone, Copy)]
pub enum Job<'a> {
    Cluster { output: &'a Path },
    Fit { model: &'a Path },
    Predict { model: &'a Path, output: &'a Path },
}

impl Job<'_> {
    /// The words of the command line that come before the options.
    pub fn command(self, inputs: &[&Path]) -> Vec<String> {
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
