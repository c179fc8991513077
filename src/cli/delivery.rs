//! Writing the product and the report, and saying how far the product can be trusted.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use privmul::{Decoded, Item, Library, Progress, Ticket, Verdict};
use serde::Serialize;

use super::render::bound;
use super::{
    Access, CommandError, Console, Decoding, Destination, Format, Output, Rejects, Unusable, fs,
    matrix_io, usage,
};
use crate::display::{self, counted};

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

impl<'a, T> DecodeReport<'a, T> {
    /// The report of responses that gave no verdict, but for `liars` and `error`.
    fn new(ticket: &Ticket, rejects: &'a Rejects, more: T) -> Self {
        Self {
            used: Vec::new(),
            liars: Vec::new(),
            unusable: rejects.0.values().flatten().collect(),
            cross_checked: false,
            proof_against: 0,
            hidden_check: false,
            miss_chance: 0.0,
            liars_proof_against: 0,
            threshold: ticket.threshold(),
            error_bound: ticket.error_bound(),
            error: None,
            more,
        }
    }

    fn with_verdict(self, verdict: &Verdict, items: &[Item]) -> Self {
        Self {
            used: verdict.used(),
            liars: verdict.liars().to_vec(),
            cross_checked: verdict.proof_against() > 0 && verdict.used().len() > self.threshold,
            proof_against: verdict.proof_against(),
            hidden_check: verdict.is_checked(),
            miss_chance: verdict.miss_chance(),
            liars_proof_against: verdict.liars_proof_against(),
            error_bound: error_bound(items),
            ..self
        }
    }
}

impl Delivery<'_> {
    /// Refuses outputs that do not suit what the ticket asks for, and claims the files of a folder.
    pub fn prepare_for(&mut self, ticket: &Ticket) -> Result<()> {
        let Decoding { output, format, top, .. } = self.flags;
        let are_records = ticket.fetched().is_some_and(Library::holds_records);
        if are_records && (format.is_some() || top.is_some()) {
            return usage("a record is written as it is; drop --format and --top");
        }
        if let Some(fetched) = ticket.fetched()
            && ticket.picks().len() > 1
        {
            return self.claim_folder(fetched);
        }

        if are_records {
            fs::refuse_binary(output)?;
        } else if format.or(Format::of_path(output)).is_none() && output.extension().is_some() {
            let name = output.display();
            self.console.warn(&format!(
                "{name} gets CSV, since its extension names no format; see --format"
            ));
        }
        if self.file.is_none() {
            self.file = Some(Destination::claim(output)?);
        }
        Ok(())
    }

    /// Claims a file in the output folder for each thing that is fetched.
    fn claim_folder(&mut self, fetched: &Library) -> Result<()> {
        let folder = &self.flags.output;
        if fs::is_standard(folder) {
            return usage("several picks are fetched into a file each; give -o a folder");
        }
        ensure!(
            folder.is_dir() || !folder.exists(),
            "{} is no folder, and several picks need one; give -o another",
            folder.display()
        );
        let mut seen = HashSet::new();
        for (pick, name) in fetched.names().enumerate() {
            if seen.insert(name) {
                let path = folder.join(self.format.file_name(name, fetched));
                fs::refuse_library_file(&path)?;
                self.files.push((pick, Destination::claim(&path)?));
            }
        }
        Ok(())
    }

    /// Writes the product if there is a verdict, and the report, with `more` in it, either way.
    /// `equivocators` are known to have lied even without a verdict.
    pub fn deliver(
        &self,
        ticket: &Ticket,
        equivocators: Vec<usize>,
        rejects: &Rejects,
        verdict: Result<Verdict, CommandError>,
        more: impl Serialize,
    ) -> Result<()> {
        let report = DecodeReport::new(ticket, rejects, more);
        let verdict = match verdict {
            Ok(verdict) => verdict,
            Err(failure) => {
                let error = Some(failure.to_string());
                let staged =
                    self.stage_report(&DecodeReport { liars: equivocators, error, ..report });
                if let Err(error) = staged.and_then(|outputs| Ok(Output::commit_all(outputs)?)) {
                    self.console.error(&error.to_string());
                }
                return Err(failure.into());
            }
        };

        let mut items = match ticket.fetched() {
            Some(_) => verdict.items()?,
            None => vec![Item::Matrix(verdict.product_with(self.console)?)],
        };
        let mut outputs = self.stage_report(&report.with_verdict(&verdict, &items))?;
        tell_of_trust(&verdict, self.console);
        tell_of_accuracy(&verdict, &items, self.console);
        outputs.extend(self.stage_items(&mut items)?);
        Ok(Output::commit_all(outputs)?)
    }

    /// Writes the report, if one is wanted. It is not yet in its place.
    fn stage_report(&self, report: &impl Serialize) -> Result<Vec<Output>> {
        let Some(destination) = &self.report else { return Ok(Vec::new()) };
        let text = serde_json::to_string_pretty(report)? + "\n";
        let write = || {
            let mut output = destination.open(Access::Secret, 1)?;
            output.write_all(text.as_bytes())?;
            io::Result::Ok(vec![output])
        };
        // As mere text, so that a report whose reader has gone is never forgiven.
        write().map_err(|error| anyhow!("{error}"))
    }

    /// Writes the product, or each thing that was fetched. They are not yet in their places.
    fn stage_items(&self, items: &mut [Item]) -> Result<Vec<Output>> {
        if fs::is_standard(&self.flags.output) {
            self.console.finish();
        } else {
            self.console.stage("writing", 0);
        }
        let is_folder = !self.files.is_empty();
        let files: Vec<(usize, &Destination)> = if is_folder {
            fs::create_secret_folder(&self.flags.output)?;
            self.files.iter().map(|(pick, file)| (*pick, file)).collect()
        } else {
            self.file.iter().map(|file| (0, file)).collect()
        };

        let mut outputs = Vec::new();
        for (pick, file) in files {
            let mut output = file.open(Access::Secret, items.len())?;
            match self.write(&mut items[pick], &mut output) {
                Ok(()) => outputs.push(output),
                // A reader that takes only the first lines has not made the report any less true.
                Err(error) if fs::is_closed_pipe(&error) && !is_folder => {}
                Err(error) if error.is::<io::Error>() => return Err(error),
                Err(error) => return Err(error.context(file.name.display().to_string())),
            }
        }
        Ok(outputs)
    }

    fn write(&self, item: &mut Item, out: &mut Output) -> Result<()> {
        if let Item::Matrix(matrix) = item {
            if self.flags.no_labels {
                matrix.remove_labels();
            }
            if let Some((count, delimiter)) = self.flags.top.zip(self.format.delimiter()) {
                return matrix_io::write_top(&matrix.array(), count, delimiter, out);
            }
        }
        matrix_io::write_item(item, self.format, out)
    }
}

fn matrices(items: &[Item]) -> impl Iterator<Item = &Decoded> {
    items.iter().filter_map(|item| match item {
        Item::Matrix(matrix) => Some(matrix),
        _ => None,
    })
}

fn error_bound(items: &[Item]) -> f64 {
    matrices(items).map(Decoded::error_bound).fold(0.0, f64::max)
}

/// "server 3 lied", with any doubt about the blame.
pub fn accusation(liars: &[usize], verdict: &Verdict) -> String {
    let mut text = format!("{} lied", display::servers(liars));
    if verdict.liars_proof_against() < verdict.proof_against() {
        let most = counted(verdict.liars_proof_against(), "server");
        text += &format!(" (if more than {most} lied, the blame may be misplaced)");
    }
    text
}

/// Says who lied, and how far the result can be trusted.
fn tell_of_trust(verdict: &Verdict, console: &Console) {
    let ticket = verdict.ticket();
    let result = if ticket.fetched().is_some() { "what was fetched" } else { "the product" };
    if !verdict.liars().is_empty() {
        let accusation = accusation(verdict.liars(), verdict);
        console.warn(&format!("{accusation}; {result} is from the others"));
    }
    if verdict.has_unnamed_liars() {
        console.warn("some servers lied, but the responses do not show which; `privmul audit` can");
    }

    let agreeing = counted(verdict.used().len(), "response");
    if ticket.has_guessable_tokens() {
        console.warn(&format!(
            "not verified: with --insecure-seed any server can answer for the others, so one lying \
             server could have changed {result}"
        ));
    } else if verdict.proof_against() == 0 {
        console.warn(&format!(
            "not verified: one lying server could have changed {result}, since {agreeing} are just \
             enough; use a spare response, or query with --check"
        ));
    } else {
        let (evidence, chance) = match (verdict.is_checked(), verdict.miss_chance() > 0.0) {
            (false, _) => ("agree", ""),
            (true, false) => ("agree and pass the hidden check", ""),
            (true, true) => ("pass the hidden check", ", except with probability 2^-40"),
        };
        let liars = counted(verdict.proof_against(), "server");
        console.note(&format!(
            "{agreeing} {evidence}: {result} is right unless more than {liars} lied{chance}"
        ));
    }
}

/// Gives the error bound of real numbers.
fn tell_of_accuracy(verdict: &Verdict, items: &[Item], console: &Console) {
    if !matrices(items).any(Decoded::is_real) {
        return;
    }
    let is_fetch = verdict.ticket().fetched().is_some();
    let exact = if is_fetch { "the original" } else { "the exact product" };
    let proviso = if verdict.proof_against() == 0 { "if no server lied, " } else { "" };
    let bound = bound(error_bound(items));
    console.note(&format!("error bound: {proviso}every entry is within {bound} of {exact}"));
    if matrices(items).any(Decoded::is_doubtful) {
        console.warn(
            "the error bound is large, above 1% of some column's largest value; a library \
             stored with --precision double gives more digits",
        );
    }
}
