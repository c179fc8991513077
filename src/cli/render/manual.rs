//! Man pages: one for each subcommand from its flags, and one for the formats from their doc.

use std::io::{self, Write};

use clap::Command;
use clap_mangen::Man;

use crate::display::joined;

const FORMATS: &str = include_str!("../../../docs/formats.md");
const SOURCE: &str = concat!("privmul ", env!("CARGO_PKG_VERSION"));

/// When the pages last changed in substance. A clock's date would make each build differ.
const DATE: &str = "2026-12-20";

/// Each status, what it means, and the subcommands that can give it, if not all.
const STATUSES: [(u8, &str, &[&str]); 5] = [
    (0, "Done, or the reader of the main output closed the pipe and no other is missing.", &[]),
    (1, "Bad input, or a file could not be read or written.", &[]),
    (2, "Wrong usage.", &[]),
    (3, "Too few usable shards or responses.", &["privmul", "decode", "run", "restore", "repair"]),
    (
        4,
        "The inputs contradict each other beyond repair, or an audit found a fault.",
        &["privmul", "decode", "run", "restore", "repair", "audit", "explain"],
    ),
];

/// File names and contents; the main page comes first.
pub fn pages(command: Command) -> io::Result<Vec<(String, Vec<u8>)>> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let commands = [&command].into_iter().chain(command.get_subcommands());
    let mut pages = commands.map(page).collect::<io::Result<Vec<_>>>()?;
    pages.push(("privmul-formats.5".to_owned(), tidy(formats().lines())));
    Ok(pages)
}

fn page(command: &Command) -> io::Result<(String, Vec<u8>)> {
    let man = Man::new(command.clone());
    let mut out = Vec::new();
    let name = command.get_display_name().unwrap_or(command.get_name());
    writeln!(out, "{}", title(name, 1))?;
    man.render_name_section(&mut out)?;
    let usage = command.clone().render_usage().to_string();
    writeln!(out, ".SH SYNOPSIS\n.B {}", escape(usage.trim_start_matches("Usage: ")))?;
    man.render_description_section(&mut out)?;
    man.render_options_section(&mut out)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut out)?;
        writeln!(
            out,
            ".SH ENVIRONMENT\n.TP\n.B PRIVMUL_KERNEL\nForces a kernel: portable, avx2, avx-vnni, \
             vnni or ifma. All give the same results."
        )?;
    }
    let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let examples =
        examples.lines().skip(1).map(|line| escape(line.strip_prefix("  ").unwrap_or(line)));
    writeln!(out, ".SH EXAMPLES\n.EX\n{}\n.EE\n.SH \"EXIT STATUS\"", joined(examples, "\n"))?;
    for (status, meaning, _) in
        STATUSES.iter().filter(|(.., only)| only.is_empty() || only.contains(&command.get_name()))
    {
        writeln!(out, ".TP\n.B {status}\n{meaning}")?;
    }
    let main = if command.has_subcommands() { "" } else { ".BR privmul (1),\n" };
    writeln!(out, ".SH \"SEE ALSO\"\n{main}.BR privmul\\-formats (5)")?;
    // Every section starts with two lines that define an apostrophe, for which roff has a name.
    let text =
        String::from_utf8_lossy(&out).replace("\\*(Aq", "\\(aq").replace(".br\n\n.br\n", ".sp\n");
    let is_setup = |line: &str| line.starts_with(".ie \\n(.g") || line.starts_with(".el .ds");
    Ok((man.get_filename(), tidy(text.lines().filter(|line| !is_setup(line)))))
}

fn title(name: &str, section: u8) -> String {
    format!(".TH {} {section} {DATE} \"{SOURCE}\"", name.to_uppercase())
}

/// The lines in ASCII, with prose folded at 80 bytes as `mandoc -T lint` asks.
fn tidy<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<u8> {
    let mut page = String::new();
    let mut is_example = false;
    let mut is_tag = false;
    for line in lines.map(|line| ascii(line.trim_end())) {
        is_example = line == ".EX" || is_example && line != ".EE";
        let mut rest = line.as_str();
        while rest.len() > 80 && !is_example && !is_tag && !line.starts_with('.') {
            // A line that starts with a dot or an apostrophe would be a request.
            let may_fold = |at: &usize| {
                !rest[at + 1..].starts_with(['.', '\'', ' ']) && !rest[..*at].ends_with(' ')
            };
            let Some(at) = rest[..80].rmatch_indices(' ').map(|(at, _)| at).find(may_fold) else {
                break;
            };
            page += &format!("{}\n", &rest[..at]);
            rest = &rest[at + 1..];
        }
        page += &format!("{rest}\n");
        is_tag = line.starts_with(".TP");
    }
    page.into()
}

/// A line that roff will print as it is.
fn escape(line: &str) -> String {
    let line =
        line.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq").replace('^', "\\(ha");
    if line.starts_with('.') { format!("\\&{line}") } else { line }
}

/// Spells other characters as roff's escapes, which need no guess at the page's encoding.
fn ascii(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_ascii() { c.to_string() } else { format!("\\[u{:04X}]", u32::from(c)) })
        .collect()
}

/// Prose with its `code` in bold.
fn prose(line: &str) -> String {
    let font =
        |(index, text)| if index % 2 == 1 { format!("\\fB{text}\\fR") } else { String::from(text) };
    escape(line).split('`').enumerate().map(font).collect()
}

/// The doc's Markdown as roff. It uses only headings, prose, fenced blocks and tables; a table's
/// row becomes a paragraph, tagged with all but its last cell.
fn formats() -> String {
    let mut page = vec![
        title("privmul-formats", 5),
        ".SH NAME\nprivmul\\-formats \\- the files of privmul, to the byte\n.SH DESCRIPTION"
            .to_owned(),
    ];
    let mut fenced = false;
    let mut lines = FORMATS.lines().skip(2).peekable();
    while let Some(line) = lines.next() {
        if line.starts_with("```") {
            fenced = !fenced;
            page.push(if fenced { ".EX" } else { ".EE" }.to_owned());
        } else if fenced {
            page.push(escape(line));
        } else if let Some(heading) = line.strip_prefix("## ") {
            page.push(format!(".SH \"{}\"", heading.to_uppercase()));
        } else if let Some((tag, last)) =
            line.strip_prefix("| ").and_then(|row| row.strip_suffix(" |")?.rsplit_once(" | "))
        {
            let is_header = lines.next_if(|next| next.starts_with("|-")).is_some();
            let font = |text: &str| if is_header { format!("\\fI{text}\\fR") } else { prose(text) };
            let tag = tag
                .split_once(" | ")
                .map_or(tag.to_owned(), |(first, rest)| format!("{first} ({rest})"));
            page.push(format!(".TP 30\n{}\n{}", font(&tag), font(last)));
        } else if !line.is_empty() {
            page.push(prose(line));
        } else if page.last().is_some_and(|last| !last.starts_with(".SH"))
            && lines.peek().is_some_and(|next| !next.starts_with(['#', '|']))
        {
            page.push(".PP".to_owned());
        }
    }
    page.join("\n") + "\n.SH \"SEE ALSO\"\n.BR privmul (1)\n"
}
