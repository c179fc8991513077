//! Man pages: one for each subcommand from its flags, and one for the formats from their doc.

use std::io::{self, Write};

use clap::Command;
use clap_mangen::Man;

use crate::display::joined;

const FORMATS: &str = include_str!("../../../docs/formats.md");
const SOURCE: &str = concat!("privmul ", env!("CARGO_PKG_VERSION"));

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
    pages.push(("privmul-formats.5".to_owned(), formats().into()));
    Ok(pages)
}

fn page(command: &Command) -> io::Result<(String, Vec<u8>)> {
    let (man, mut out) = (Man::new(command.clone()).source(SOURCE), Vec::new());
    man.render_title(&mut out)?;
    man.render_name_section(&mut out)?;
    let usage = command.clone().render_usage().to_string();
    writeln!(out, ".SH SYNOPSIS\n.B {}", escape(usage.trim_start_matches("Usage: ")))?;
    man.render_description_section(&mut out)?;
    man.render_options_section(&mut out)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut out)?;
        writeln!(
            out,
            ".SH ENVIRONMENT\n.TP\n.B PRIVMUL_KERNEL\nForces a kernel: portable, avx2 or ifma. \
             All give the same results."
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
    // Every section starts with the same two lines of set-up, which a page needs once.
    let text = String::from_utf8_lossy(&out);
    let is_setup = |line: &str| line.starts_with(".ie \\n(.g") || line.starts_with(".el .ds");
    let lines = text.lines().enumerate().filter(|(index, line)| *index < 2 || !is_setup(line));
    Ok((man.get_filename(), (joined(lines.map(|(_, line)| ascii(line)), "\n") + "\n").into()))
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
        format!(".TH privmul-formats 5 \"\" \"{SOURCE}\""),
        ".SH NAME\nprivmul\\-formats \\- the files of privmul, to the byte\n.SH DESCRIPTION"
            .to_owned(),
    ];
    let (mut fenced, mut lines) = (false, FORMATS.lines().skip(2).peekable());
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
    ascii(&(page.join("\n") + "\n.SH \"SEE ALSO\"\n.BR privmul (1)\n"))
}
