//! Writing the product and the report, and saying how far the product can be trusted.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use serde::Serialize;

use super::render::bound;
use super::{
    Access, CommandError, Console, Decoding, Destination, Format, Output, Rejects, Unusable, fs,
    matrix_io, usage,
};
use crate::client::Readout;
use crate::display::{self, counted};
use crate::quantize::Numbers;
use crate::{Decoded, Item, Labels, Progress, Ticket, Verdict};

pub fn open_ticket(path: &Path) -> Result<Ticket> {
    Ok(Ticket::from_reader(fs::frames(path)?)?)
}

/// Where and how the outcome is written.
pub struct Delivery<'a> {
    pub flags: &'a Decoding,
    pub format: Format,
    /// The output, unless it is a folder.
    pub file: Option<Destination>,
    /// The files in that folder, each with the index of its pick.
    pub files: Vec<(usize, Destination)>,
    pub report: Option<Destination>,
    pub console: &'a Console,
}

/// What `--report` writes. Without a product, `error` says why and `used` is empty.
#[derive(Serialize)]
struct DecodeReport<'a, T> {
    used: Vec<usize>,
    liars: Vec<usize>,
    unusable: Vec<&'a Unusable>,
    cross_checked: bool,
    /// The product is right unless more than this many servers lied.
    proof_against: usize,
    hidden_check: bool,
    miss_chance: f64,
    liars_proof_against: usize,
    threshold: usize,
    error_bound: f64,
    error: Option<String>,
    #[serde(flatten)]
    more: T,
}

impl Delivery<'_> {
    /// Refuses outputs that do not suit what the ticket asks for, and claims the files of a folder.
    pub fn suit(&mut self, ticket: &Ticket) -> Result<()> {
        let Decoding { output, format, top, .. } = self.flags;
        let fetched =
            if let Readout::Items(library) = &ticket.readout { Some(library) } else { None };
        let are_records = fetched.is_some_and(|library| library.holds_records());
        if are_records && (format.is_some() || top.is_some()) {
            return usage("a record is written as it is; drop --format and --top");
        } else if let Some(library) = fetched.filter(|_| ticket.picks.len() > 1) {
            if fs::is_standard(output) {
                return usage("several picks are fetched into a file each; give -o a folder");
            }
            ensure!(
                output.is_dir() || !output.exists(),
                "{} is no folder, and several picks need one; give -o another",
                output.display()
            );
            let mut seen = HashSet::new();
            for (pick, name) in library.names().enumerate().filter(|(_, name)| seen.insert(*name)) {
                let name = self.format.file_name(name, library);
                self.files.push((pick, Destination::claim(&output.join(name))?));
            }
            return Ok(());
        } else if are_records {
            fs::refuse_binary(output)?;
        } else if format.or(Format::of_path(output)).is_none() && output.extension().is_some() {
            let name = output.display();
            self.console.warn(&format!(
                "{name} gets CSV, since its extension names no format; see --format"
            ));
        }
        self.file = Some(self.file.take().map_or_else(|| Destination::claim(output), Ok)?);
        Ok(())
    }
    /// Writes the product if there is a verdict, and the report, with `more` in it, either way.
    pub fn deliver(
        &self,
        ticket: &Ticket,
        equivocators: Vec<usize>,
        rejects: &Rejects,
        verdict: Result<Verdict, CommandError>,
        more: impl Serialize,
    ) -> Result<()> {
        let (console, found) = (self.console, verdict.as_ref().ok());
        let proof_against = found.map_or(0, Verdict::proof_against);
        let items = found.map(|verdict| match ticket.readout {
            Readout::Products(..) => verdict.product_with(console).map(|it| vec![Item::Matrix(it)]),
            Readout::Items(_) => verdict.items(),
        });
        let items = items.transpose()?;
        let report = DecodeReport {
            used: found.map(Verdict::used).unwrap_or_default(),
            liars: found.map_or(equivocators, |verdict| verdict.liars().to_vec()),
            unusable: rejects.0.values().flatten().collect(),
            cross_checked: proof_against > 0
                && found.is_some_and(|it| it.used().len() > ticket.threshold()),
            proof_against,
            hidden_check: found.is_some_and(Verdict::is_checked),
            miss_chance: found.map_or(0.0, Verdict::miss_chance),
            liars_proof_against: found.map_or(0, Verdict::liars_proof_against),
            threshold: ticket.threshold(),
            error_bound: items.as_ref().map_or(ticket.readout.error_bound(), |it| error_bound(it)),
            error: verdict.as_ref().err().map(CommandError::to_string),
            more,
        };
        let stage = |destination: &Destination| {
            let mut output = destination.open(Access::Secret, 1)?;
            output.write_all((serde_json::to_string_pretty(&report)? + "\n").as_bytes())?;
            anyhow::Ok(output)
        };
        // As mere text, so that a report whose reader has gone is never forgiven.
        let staged = self.report.iter().map(|it| stage(it).map_err(|error| anyhow!("{error}")));
        let staged = staged.collect::<Result<Vec<Output>>>();
        let verdict = match verdict {
            Ok(verdict) => verdict,
            Err(failure) => {
                let saved = staged.and_then(|report| Ok(Output::commit_all(report)?));
                saved.unwrap_or_else(|error| console.error(&error.to_string()));
                return Err(failure.into());
            }
        };
        let mut outputs = staged?;

        let mut items = items.expect("there is a verdict");
        tell(ticket, &verdict, &items, console);
        if fs::is_standard(&self.flags.output) {
            console.finish()
        } else {
            console.stage("writing", 0)
        }
        if !self.files.is_empty() {
            fs::create_secret_folder(&self.flags.output)?;
        }
        let files = self.files.iter().map(|(pick, file)| (*pick, file));
        for (pick, file) in
            files.chain(self.file.iter().filter(|_| self.files.is_empty()).map(|it| (0, it)))
        {
            let mut output = file.open(Access::Secret, items.len())?;
            match self.write(&mut items[pick], &mut output) {
                Ok(()) => outputs.push(output),
                // A reader that takes only the first lines has not made the report any less true.
                Err(error) if fs::is_closed_pipe(&error) && self.files.is_empty() => {}
                Err(error) if error.is::<io::Error>() => return Err(error),
                Err(error) => return Err(error.context(file.name.display().to_string())),
            }
        }
        Ok(Output::commit_all(outputs)?)
    }

    fn write(&self, item: &mut Item, out: &mut Output) -> Result<()> {
        if let Item::Matrix(matrix) = item {
            if self.flags.no_labels {
                matrix.labels = Labels::default();
            }
            if let Some((count, delimiter)) = self.flags.top.zip(self.format.delimiter()) {
                return matrix_io::write_top(&matrix.array(), count, delimiter, out);
            }
        }
        matrix_io::write_item(item, self.format, out)
    }
}

fn matrices(items: &[Item]) -> impl Iterator<Item = &Decoded> {
    items
        .iter()
        .filter_map(|item| if let Item::Matrix(matrix) = item { Some(matrix) } else { None })
}

fn error_bound(items: &[Item]) -> f64 {
    matrices(items).map(Decoded::error_bound).fold(0.0, f64::max)
}

/// Says how far the product can be trusted.
fn tell(ticket: &Ticket, verdict: &Verdict, items: &[Item], console: &Console) {
    let proof = verdict.proof_against();
    let (result, exact) = match ticket.readout {
        Readout::Products(..) => ("the product", "the exact product"),
        Readout::Items(_) => ("what was fetched", "the original"),
    };
    if !verdict.liars().is_empty() {
        let (liars, blame) = (display::servers(verdict.liars()), verdict.liars_proof_against());
        let doubt = format!(
            " (if more than {} lied, the blame may be misplaced)",
            counted(blame, "server")
        );
        let doubt = if blame < proof { &doubt } else { "" };
        console.warn(&format!("{liars} lied{doubt}; {result} is from the others"));
    }
    if verdict.has_unnamed_liars() {
        console.warn("some servers lied, but the responses do not show which; `privmul audit` can");
    }
    let (agreeing, liars) = (counted(verdict.used().len(), "response"), counted(proof, "server"));
    let (evidence, chance) = match (verdict.is_checked(), verdict.miss_chance() > 0.0) {
        (false, _) => ("agree", ""),
        (true, false) => ("agree and pass the hidden check", ""),
        (true, true) => ("pass the hidden check", ", but for a chance of at most 2^-40"),
    };
    match proof {
        0 if ticket.has_guessable_tokens() => console.warn(&format!(
            "nothing was checked: with --insecure-seed any server can answer for the others, so \
             {result} is proof against 0 liars"
        )),
        0 => console.warn(&format!(
            "nothing was checked: {agreeing} are exactly as many as needed, so {result} is \
             proof against 0 liars"
        )),
        _ => console.note(&format!(
            "{agreeing} {evidence}: {result} is right unless more than {liars} lied{chance}"
        )),
    }
    if matrices(items).any(|it| matches!(it.numbers, Numbers::Real(_))) {
        let (bound, proviso) =
            (bound(error_bound(items)), if proof == 0 { "if no server lied, " } else { "" });
        console.note(&format!("error bound: {proviso}every entry is within {bound} of {exact}"));
        if matrices(items).any(|it| it.is_doubtful) {
            console.warn(
                "the error bound is large, above 1% of some column's largest value; a library \
                 stored with --precision double gives more digits",
            );
        }
    }
}
