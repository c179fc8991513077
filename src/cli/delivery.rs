//! Writing the product and the report, and saying how far the product can be trusted.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, anyhow};
use serde::Serialize;

use super::render::bound;
use super::{
    Access, CommandError, Console, Destination, Format, Output, Rejects, Unusable, fs, matrix_io,
};
use crate::display::{self, counted};
use crate::quantize::Numbers;
use crate::wire::FrameKind;
use crate::{Decoded, Labels, Progress, ResponseSet, Ticket, Verdict};

pub fn open_ticket(path: &Path) -> Result<Ticket> {
    Ok(Ticket::from_frame(&fs::frames(path)?.expect(FrameKind::Ticket)?)?)
}

/// Where and how the outcome is written.
pub struct Delivery<'a> {
    pub output: Destination,
    pub format: Format,
    pub labels: bool,
    /// How many entries of each row are wanted, if not all.
    pub top: Option<usize>,
    pub detect_only: bool,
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
    /// Writes the product if there is a verdict, and the report, with `more` in it, either way.
    pub fn deliver(
        &self,
        responses: &ResponseSet,
        rejects: &Rejects,
        verdict: Result<Verdict, CommandError>,
        more: impl Serialize,
    ) -> Result<()> {
        let (console, ticket, found) = (self.console, responses.ticket, verdict.as_ref().ok());
        let proof_against = found.map_or(0, Verdict::proof_against);
        let report = DecodeReport {
            used: found.map(Verdict::used).unwrap_or_default(),
            liars: responses.known_liars(found),
            unusable: rejects.0.values().flatten().collect(),
            cross_checked: proof_against > 0
                && found.is_some_and(|it| it.used().len() > ticket.threshold()),
            proof_against,
            hidden_check: found.is_some_and(Verdict::is_checked),
            miss_chance: found.map_or(0.0, Verdict::miss_chance),
            liars_proof_against: found.map_or(0, Verdict::liars_proof_against),
            threshold: ticket.threshold(),
            error_bound: ticket.dequantizer.error_bound(),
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

        let mut product = verdict.product_with(console)?;
        tell(ticket, &verdict, &product, console);
        if fs::is_standard(&self.output.name) {
            console.finish()
        } else {
            console.stage("writing", 0)
        }
        if !self.labels {
            product.labels = Labels::default();
        }
        let mut output = self.output.open(Access::Secret, 1)?;
        let written = match self.top.zip(self.format.delimiter()) {
            Some((count, delimiter)) => {
                matrix_io::write_top(&product.array(), count, delimiter, &mut output)
            }
            None => matrix_io::write(&product.array(), self.format, &mut output),
        };
        match written {
            Ok(()) => outputs.push(output),
            // A reader that takes only the first lines has not made the report any less true.
            Err(error) if fs::is_closed_pipe(&error) => {}
            Err(error) if error.is::<io::Error>() => return Err(error),
            Err(error) => return Err(error.context(self.output.name.display().to_string())),
        }
        Ok(Output::commit_all(outputs)?)
    }
}

/// Says how far the product can be trusted.
fn tell(ticket: &Ticket, verdict: &Verdict, product: &Decoded, console: &Console) {
    let (dequantizer, proof) = (&ticket.dequantizer, verdict.proof_against());
    if !verdict.liars().is_empty() {
        let (liars, blame) = (display::servers(verdict.liars()), verdict.liars_proof_against());
        let doubt = format!(
            " (if more than {} lied, the blame may be misplaced)",
            counted(blame, "server")
        );
        let doubt = if blame < proof { &doubt } else { "" };
        console.warn(&format!("{liars} lied{doubt}; the product is from the others"));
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
        0 if ticket.has_guessable_tokens() => console.warn(
            "nothing was checked: with --insecure-seed any server can answer for the others, so \
             the product is proof against 0 liars",
        ),
        0 => console.warn(&format!(
            "nothing was checked: {agreeing} are exactly as many as needed, so the product is \
             proof against 0 liars"
        )),
        _ => console.note(&format!(
            "{agreeing} {evidence}: the product is right unless more than {liars} lied{chance}"
        )),
    }
    if let Numbers::Real(product) = &product.numbers {
        let (bound, proviso) =
            (bound(dequantizer.error_bound()), if proof == 0 { "if no server lied, " } else { "" });
        console.note(&format!(
            "error bound: {proviso}every entry is within {bound} of the exact product"
        ));
        if dequantizer.is_doubtful(product) {
            console.warn(
                "the error bound is large, above 1% of some column's largest value; a library \
                 stored with --precision double gives more digits",
            );
        }
    }
}
