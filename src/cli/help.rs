//! `-h`: the few flags that most people need, on one screen. `--help` and the man pages have all.

use clap::error::ErrorKind;
use clap::{Command, CommandFactory, Parser};

use super::Cli;

/// The flags that `-h` shows. A command that is not listed has so few that it shows them all.
const COMMON_FLAGS: [(&str, &[&str]); 9] = [
    ("index", &["output", "servers", "k", "records", "metric", "force"]),
    ("search", &["library", "matrix", "stream", "servers", "top", "probes", "output", "collude"]),
    ("update", &["output", "add", "replace", "remove", "servers", "left_of", "force"]),
    ("store", &["output", "servers", "k", "precision", "bytes", "transpose", "force"]),
    ("query", &["library", "pick", "matrix", "ticket", "output", "collude", "check", "fetch"]),
    ("serve-compute", &["query", "output", "log"]),
    ("decode", &["ticket", "output", "top", "report", "fastest"]),
    ("run", &["servers", "library", "pick", "matrix", "output", "top", "collude", "fetch"]),
    ("plan", &["servers", "k", "shape", "matrices", "library", "rows", "collude", "stragglers"]),
];

/// Reads the command line, or ends the process with help or a usage error.
pub fn parse() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| {
        let is_help = matches!(
            error.kind(),
            ErrorKind::DisplayHelp | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
        );
        let wants_all =
            || std::env::args_os().any(|argument| argument == "--help" || argument == "help");
        if is_help && !wants_all() {
            // This shows the brief help, and does not return.
            brief(Cli::command()).get_matches();
        }
        error.exit()
    })
}

fn brief(command: Command) -> Command {
    let shorten = |command: Command| {
        let name = command.get_name().to_owned();
        let common =
            COMMON_FLAGS.iter().find(|(listed, _)| *listed == name).map(|(_, flags)| flags);
        let command = command.mut_args(|arg| {
            let is_common = common.is_none_or(|common| common.contains(&arg.get_id().as_str()));
            let is_hidden = !is_common && !arg.is_positional();
            arg.hide_short_help(is_hidden).help_heading(None)
        });
        command.after_help(format!("`privmul {name} --help` has every flag, and examples."))
    };
    command
        .max_term_width(80)
        .mut_args(|arg| arg.hide_short_help(true))
        .mut_subcommands(shorten)
        .disable_help_subcommand(true)
        .help_template("{about}\n\n{usage-heading} {usage}\n\n{subcommands}\n\n`privmul COMMAND -h` shows a command's common flags; --help shows all.\n")
}
