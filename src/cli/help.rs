//! `-h`: the few flags that most people need, on one screen. `--help` and the man pages have all.

use clap::error::ErrorKind;
use clap::{Command, CommandFactory, FromArgMatches};

use super::Cli;
use super::render::without_logins;

/// Every command, under its heading.
const GROUPS: [(&str, &[&str]); 4] = [
    ("The four phases", &["store", "query", "serve-compute", "decode"]),
    ("With many machines at once", &["run", "index", "search", "merge"]),
    ("Keeping a library", &["update", "restore", "repair", "precompute"]),
    (
        "Getting ready, checking, and working by hand",
        &["plan", "generate", "audit", "explain", "inspect", "pack"],
    ),
];

/// The flags that `-h` shows. A command that is not listed has so few that it shows them all.
const COMMON_FLAGS: [(&str, &[&str]); 10] = [
    (
        "index",
        &["output", "servers", "k", "documents", "id_field", "filter_fields", "records", "metric"],
    ),
    (
        "search",
        &["urls", "library", "matrix", "stream", "servers", "ids", "conditions", "top", "probes"],
    ),
    ("update", &["output", "add", "replace", "remove", "servers", "left_of", "force"]),
    ("store", &["output", "servers", "k", "precision", "bytes", "transpose", "force"]),
    ("query", &["library", "pick", "matrix", "ticket", "output", "collude", "check", "fetch"]),
    ("serve-compute", &["query", "output", "listen", "log"]),
    ("decode", &["ticket", "output", "top", "report", "fastest"]),
    ("run", &["urls", "servers", "library", "pick", "matrix", "output", "collude", "fetch"]),
    ("explain", &["example", "paper", "format", "check"]),
    ("plan", &["servers", "k", "shape", "matrices", "library", "rows", "collude", "stragglers"]),
];

/// Reads the command line, or ends the process with help or a usage error.
pub fn parse() -> Cli {
    let matches = with_groups(Cli::command()).try_get_matches();
    matches.and_then(|matches| Cli::from_arg_matches(&matches)).unwrap_or_else(|error| {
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
        let text = error.render().to_string();
        let clean = without_logins(&text);
        if error.use_stderr() && clean != text {
            eprint!("{clean}");
            std::process::exit(error.exit_code());
        }
        error.exit()
    })
}

/// The commands under their headings, each with its summary.
fn grouped_commands(command: &Command) -> String {
    let mut text = String::new();
    for (heading, names) in GROUPS {
        text += &format!("{heading}:\n");
        for name in names {
            let about = command.find_subcommand(name).and_then(Command::get_about);
            text += &format!("  {name:<13}  {}\n", about.unwrap_or_default());
        }
    }
    text
}

/// `--help` lists the commands as `-h` does.
fn with_groups(command: Command) -> Command {
    let commands = grouped_commands(&command);
    command.help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{commands}\nOptions:\n{{options}}{{after-help}}"
    ))
}

fn brief(command: Command) -> Command {
    let commands = grouped_commands(&command);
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
        .help_template(format!(
            "{{about}}\nUsage: privmul COMMAND, with -h for its common flags and --help for all\n{commands}"
        ))
}
