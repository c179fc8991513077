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
            cross_checked: proof_against > 0,
            proof_against,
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
        match matrix_io::write(&product.array(), self.format, &mut output) {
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
    let (agreeing, dequantizer) = (verdict.used().len(), &ticket.dequantizer);
    if !verdict.liars().is_empty() {
        let liars = display::servers(verdict.liars());
        console.warn(&format!("{liars} lied; the product is from the others"));
    }
    match verdict.proof_against() {
        0 => console.warn(&format!(
            "nothing was checked: {agreeing} responses are exactly as many as needed, so the \
             product is proof against 0 liars"
        )),
        spare => console.note(&format!(
            "{agreeing} responses agree: the product is right unless more than {} lied",
            counted(spare, "server")
        )),
    }
    if let Numbers::Real(product) = &product.numbers {
        let bound = bound(dequantizer.error_bound());
        console.note(&format!("error bound: every entry is within {bound} of the exact product"));
        if dequantizer.is_doubtful(product) {
            console.warn(
                "the error bound is large, above 1% of some column's largest value; a library \
                 stored with --precision double gives more digits",
            );
        }
    }
}
