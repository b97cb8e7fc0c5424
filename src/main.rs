//! The `robsc` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    ExitCode::from(robsc::cli::main(std::env::args_os()))
}
