//! The command line that repeats a run.

use crate::options::Options;

/// `command`, then each option that differs from its default and can change the output.
pub fn command_line(command: &[String], options: &Options) -> String {
    let mut words = command.to_vec();
    for ((flag, value), (_, default)) in flags(options).into_iter().zip(flags(&Options::default()))
    {
        if let Some(value) = value.filter(|value| Some(value) != default.as_ref()) {
            words.extend([flag.to_owned(), value]);
        }
    }
    words.extend(options.scores.then(|| "--scores".to_owned()));
    words.iter().map(|word| quote(word)).collect::<Vec<_>>().join(" ")
}

fn flags(options: &Options) -> Vec<(&'static str, Option<String>)> {
    fn text(value: impl ToString) -> Option<String> {
        Some(value.to_string())
    }
    let list = |names: &Vec<String>| {
        text(names.iter().map(|name| name.replace(',', "\\,")).collect::<Vec<_>>().join(","))
    };
    vec![
        ("-k", options.k.and_then(text)),
        ("--columns", list(&options.columns)),
        ("--exclude", list(&options.exclude)),
        ("--scale", text(options.scale)),
        ("--pca", text(options.pca)),
        ("--metric", text(options.metric)),
        ("--graph", text(options.graph)),
        ("--landmarks", options.landmarks.and_then(text)),
        ("--method", text(options.method)),
        ("--tuning", text(options.tuning)),
        ("--radius", options.radius.and_then(text)),
        ("--theta", options.theta.and_then(text)),
        ("--gamma", options.gamma.and_then(text)),
        ("--alpha", options.alpha.and_then(text)),
        ("--beta", options.beta.and_then(text)),
        ("--outlier-fraction", options.outlier_fraction.and_then(text)),
        ("--min-degree", options.min_degree.and_then(text)),
        ("--keep", options.keep.as_ref().and_then(list)),
        ("--label-column", text(&options.label_column)),
        ("--on-missing", text(options.on_missing)),
        ("--memory", text(format_args!("{}MB", options.memory as f64 / 1e6))),
        ("--seed", text(options.seed)),
    ]
}

/// Quotes a word for a POSIX shell, if it needs that.
fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./,=:".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', "'\\''"))
}
