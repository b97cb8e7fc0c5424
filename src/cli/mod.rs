//! The `robsc` command. It lives in the library so that the Python package can run it too, and is
//! not part of the API.

mod args;
mod terminal;

use std::ffi::OsString;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use clap::{CommandFactory, Parser};
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

use self::args::{Cli, Command, CommonArgs};
use self::terminal::{Bar, describe, say};
use crate::{Error, Options, Progress, Result, Summary};

const FAILED_RUN: u8 = 1;
const WRONG_CALL: u8 = 2;

/// Runs the command line `arguments`, and returns the exit status.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let command = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli.command,
        Err(error) => {
            let _ = error.print();
            return if error.use_stderr() { WRONG_CALL } else { 0 };
        }
    };
    match &command {
        Command::Cluster { output, fit, common } => {
            let options = output.extend(fit.extend(common.options()));
            run(common, options, &output.path, |options| {
                crate::cluster_parquet(&common.inputs, &output.path, options)
            })
        }
        Command::Fit { model, fit, common } => {
            run(common, fit.extend(common.options()), model, |options| {
                crate::fit_parquet(&common.inputs, model, options)
            })
        }
        Command::Predict { model, output, common } => {
            run(common, output.extend(common.options()), &output.path, |options| {
                crate::predict_parquet(&common.inputs, model, &output.path, options)
            })
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "robsc", &mut script);
            print(&script)
        }
    }
}

fn run(
    common: &CommonArgs,
    options: Options,
    output: &Path,
    job: impl FnOnce(&Options) -> Result<Summary>,
) -> u8 {
    hide_caught_panics();
    let (signal, bar) = (catch_signals(), Bar::new(common.quiet));
    let progress = Progress::new({
        let (signal, bar) = (Arc::clone(&signal), bar.clone());
        move |status| {
            bar.show(status);
            if signal.load(Relaxed) == 0 {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        }
    });
    let result = job(&Options { progress: Some(progress), ..options });
    bar.clear();
    match result {
        Ok(summary) => {
            summary.warnings.iter().for_each(|warning| say(format_args!("warning: {warning}")));
            if !common.quiet {
                say(describe(&summary, output));
            }
            if common.prints_summary() { print((summary.to_json() + "\n").as_bytes()) } else { 0 }
        }
        Err(error) => {
            say(format_args!("error: {error}"));
            match error {
                Error::InvalidOption(_) | Error::InvalidColumn(_) | Error::InvalidOutput(_) => {
                    WRONG_CALL
                }
                Error::Cancelled => {
                    // Having cleaned up, die of the signal, so that a calling shell stops too.
                    let _ = signal_hook::low_level::emulate_default_handler(
                        signal.load(Relaxed) as i32
                    );
                    FAILED_RUN
                }
                _ => FAILED_RUN,
            }
        }
    }
}

fn print(bytes: &[u8]) -> u8 {
    let mut stdout = std::io::stdout();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Ok(()) => 0,
        Err(error) => {
            say(format_args!("error: cannot write to stdout: {error}"));
            FAILED_RUN
        }
    }
}

/// Returns a cell that holds the number of a signal asking us to stop, or 0.
///
/// If a handler cannot be set, that signal kills the process, which loses nothing either.
fn catch_signals() -> Arc<AtomicUsize> {
    let caught = Arc::new(AtomicUsize::new(0));
    for signal in [SIGINT, SIGTERM] {
        let _ = signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize);
    }
    // With any handler, passing a file size limit is a failed write and not a sudden death.
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::new(AtomicBool::new(false)));
    caught
}

/// A decoder's panic on a damaged file is reported as an error, so it need not be printed too.
fn hide_caught_panics() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::table::is_guarded() {
            print(panic);
        }
    }));
}
