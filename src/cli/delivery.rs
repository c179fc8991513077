//! `decode`: responses to the product, with a statement of how far it can be trusted.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};
use serde::Serialize;

use super::CommandError;
use super::console::Console;
use super::fs::{self, Access, Output};
use super::matrix_io::{self, Format};
use crate::client::{Decoder, ResponseSet, Ticket, Unusable, Verdict};
use crate::display::{self, counted};
use crate::progress::Progress;
use crate::quantize::{Decoded, Labels, Numbers};
use crate::wire::FrameKind;

pub fn open_ticket(path: &Path) -> Result<Ticket> {
    let frame = fs::frames(path)?.expect(FrameKind::Ticket)?;
    Ok(Ticket::from_frame(&frame).map_err(|error| frame.error(error))?)
}

/// Where and how the outcome is written.
pub struct Delivery<'a> {
    pub output: &'a Path,
    pub format: Format,
    pub labels: bool,
    pub report: Option<&'a Path>,
}

/// What `--report` writes. Without a product, `error` says why and `used` is empty.
#[derive(Serialize)]
struct DecodeReport<'a, T> {
    used: &'a [usize],
    liars: &'a [usize],
    unusable: &'a [Unusable],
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
    /// Refuses outputs that cannot work, before any response is waited for.
    pub fn check(&self, inputs: &[&Path]) -> Result<()> {
        if self.format.is_binary() {
            fs::refuse_binary(self.output)?;
        }
        if let Some(report) = self.report {
            if fs::is_standard(report) && fs::is_standard(self.output) {
                bail!(CommandError::Usage(
                    "the report and the product cannot share standard output; name a file for one"
                        .into()
                ));
            }
            fs::refuse_overwrite(report, inputs.iter().chain([&self.output]))?;
        }
        fs::refuse_overwrite(self.output, inputs)
    }

    /// Writes the product if there is a verdict, and the report, with `more` in it, either way.
    pub fn deliver(
        &self,
        collected: &ResponseSet,
        verdict: Result<Verdict, CommandError>,
        more: impl Serialize,
        console: &Console,
    ) -> Result<()> {
        let (ticket, found) = (collected.ticket, verdict.as_ref().ok());
        let threshold = ticket.spec.scheme.threshold();
        let equivocators = collected.equivocators();
        let report = DecodeReport {
            used: found.map_or(&[], |verdict| &verdict.used),
            liars: found.map_or(&equivocators, |verdict| &verdict.liars),
            unusable: &collected.unusable(),
            cross_checked: found.is_some_and(|verdict| verdict.used.len() > threshold),
            proof_against: found.map_or(0, |verdict| verdict.used.len() - threshold),
            threshold,
            error_bound: ticket.dequantizer.error_bound(),
            error: verdict.as_ref().err().map(CommandError::to_string),
            more,
        };
        let stage = |path: &Path| {
            let mut output = Output::create(path, Access::Secret)?;
            output.write_all((serde_json::to_string_pretty(&report)? + "\n").as_bytes())?;
            anyhow::Ok(output)
        };
        let staged = self.report.map(stage).transpose()?;
        let commit = || staged.map_or(Ok(()), Output::commit);
        let verdict = match verdict {
            Ok(verdict) => verdict,
            Err(failure) => return Err(commit().map_or_else(Into::into, |()| failure.into())),
        };

        let (kernel, dequantizer) = (ticket.code.kernel, &ticket.dequantizer);
        let words = collected.words(&verdict.used);
        let decoder = Decoder::new(kernel, &ticket.spec, &words);
        console.stage("decoding", dequantizer.rows * dequantizer.limbs.count);
        let numbers = dequantizer.read(kernel.field, |row, out| {
            decoder.row(row, out);
            console.advance(1);
        })?;
        tell(ticket, &verdict, &numbers, console);
        if fs::is_standard(self.output) {
            console.finish()
        } else {
            console.stage("writing", 0)
        }
        let labels = if self.labels { ticket.labels.clone() } else { Labels::default() };
        let mut output = Output::create(self.output, Access::Secret)?;
        let written = matrix_io::write(
            &Decoded {
                numbers,
                shape: (dequantizer.rows, dequantizer.cols),
                labels,
                error_bound: 0.0,
            }
            .array()
            .into(),
            self.format,
            &mut output,
        );
        // A reader that takes only the first lines has not made the report any less true.
        if written.as_ref().err().is_none_or(fs::is_closed_pipe) {
            commit()?;
        }
        written.map_err(|error| {
            if error.is::<std::io::Error>() {
                error
            } else {
                error.context(self.output.display().to_string())
            }
        })?;
        Ok(output.commit()?)
    }
}

/// Says how far the product can be trusted.
fn tell(ticket: &Ticket, verdict: &Verdict, numbers: &Numbers, console: &Console) {
    let (agreeing, dequantizer) = (verdict.used.len(), &ticket.dequantizer);
    if !verdict.liars.is_empty() {
        console.warn(&format!(
            "{} lied; the product is from the others",
            display::servers(&verdict.liars)
        ));
    }
    match agreeing - ticket.spec.scheme.threshold() {
        0 => console.warn(&format!(
            "nothing was checked: {agreeing} responses are exactly as many as needed, so the \
             product is proof against 0 liars"
        )),
        spare => console.note(&format!(
            "{agreeing} responses agree: the product is right unless more than {} lied",
            counted(spare, "server")
        )),
    }
    if let Numbers::Real(product) = numbers {
        console.note(&format!(
            "error bound: every entry is within {} of the exact product",
            display::bound(dequantizer.error_bound())
        ));
        if dequantizer.is_doubtful(product) {
            console.warn(
                "the error bound is large, above 1% of some column's largest value; a library \
                 stored with --precision double gives more digits",
            );
        }
    }
}
