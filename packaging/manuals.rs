//! Writes man pages and completions under the `share` directory that its argument names.

use std::path::PathBuf;

use anyhow::{Context, Result};
use buildkite_gate::cli;
use clap_complete::Shell;

fn main() -> Result<()> {
    let share = PathBuf::from(std::env::args_os().nth(1).context("name a directory")?);
    for mut command in [cli::definition(), cli::sync::definition()] {
        let name = command.get_name().to_owned();
        for (shell, file) in [
            (Shell::Bash, format!("bash-completion/completions/{name}")),
            (Shell::Zsh, format!("zsh/site-functions/_{name}")),
            (
                Shell::Fish,
                format!("fish/vendor_completions.d/{name}.fish"),
            ),
        ] {
            clap_complete::generate(
                shell,
                &mut command,
                &name,
                &mut std::fs::File::create(share.join(file))?,
            );
        }
        clap_mangen::generate_to(command, share.join("man/man1"))?;
    }
    Ok(())
}
