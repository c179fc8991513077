//! Everything that can be checked offline about the shards, queries and responses at hand.

mod changes;
mod exposure;
mod honesty;
mod masks;
mod polynomials;
mod queries;
mod report;
mod shards;
mod tickets;
mod ties;

use std::collections::BTreeSet;

use Outcome::{Fault, Note, Passed, Unchecked};

pub use report::{Exposure, Finding, NextStep, Outcome, Report, Reveals};

use crate::display::counted;
use crate::wire::{FormatError, Frame, FrameKind, FrameReader, Id, is_json};
use crate::{Library, Progress, Result, SharedBuffer, Ticket};
use masks::{Mask, Samples};
use queries::Group;
use report::Check;

/// The files at hand, sorted by kind. All but the shards have passed their checksums.
#[derive(Default)]
pub struct Audit {
    /// With the names of their files; one that is trusted is first.
    manifests: Vec<(String, Library)>,
    has_trusted: bool,
    shards: Vec<Frame>,
    tables: Vec<Frame>,
    queries: Vec<Frame>,
    responses: Vec<Frame>,
    tickets: Vec<Ticket>,
    report: Report,
}

impl Audit {
    /// Checks the shards and queries against this manifest. `name` is what the report calls it.
    pub fn trust(&mut self, name: &str, library: Library) {
        self.manifests.insert(0, (name.to_owned(), library));
        self.has_trusted = true;
    }

    /// Checks the queries and responses against this ticket.
    pub fn add_ticket(&mut self, ticket: Ticket) {
        self.tickets.push(ticket);
    }

    /// Adds a file: a manifest, or any number of frames. Whatever is wrong with it is a finding.
    pub fn add(&mut self, name: &str, bytes: impl SharedBuffer) {
        let added = match bytes.as_ref() {
            [] => Err(FormatError::Foreign.into()),
            text if is_json(text) => self.add_manifest(name, text),
            _ => self.add_frames(FrameReader::in_place(name, bytes)),
        };
        if let Err(error) = added {
            self.report.check("format").of_file(&name.to_owned()).add(Fault, error.kind());
        }
    }

    fn add_manifest(&mut self, name: &str, text: &[u8]) -> Result<()> {
        self.manifests.push((name.to_owned(), Library::from_json(text)?));
        self.report.check("manifest").add(Passed, format!("{name} matches its id"));
        Ok(())
    }

    fn add_frames(&mut self, mut reader: FrameReader) -> Result<()> {
        let responses_before = self.responses.len();
        let mut tickets = Vec::new();
        while let Some(frame) = reader.frame()? {
            let list = match frame.head.header.kind() {
                FrameKind::Ticket => {
                    tickets.push(Ticket::from_frame(&frame)?);
                    continue;
                }
                // Shards are checked later, chunk by chunk, to find what can be saved.
                FrameKind::Shard => {
                    self.shards.push(frame);
                    continue;
                }
                FrameKind::Table => &mut self.tables,
                FrameKind::Query => &mut self.queries,
                FrameKind::Response => &mut self.responses,
            };
            frame.check()?;
            list.push(frame);
        }

        if self.responses.len() == responses_before {
            self.tickets.extend(tickets);
        } else if !tickets.is_empty() {
            let detail =
                "a server may have written a ticket that comes with responses, so it is not used";
            let mut check = self.report.check("ticket").about(&reader.input);
            check.add(Unchecked, detail).next_step = Some(NextStep::GiveTicket);
            for ticket in &tickets {
                self.report.reveals.raise_for_ticket(&ticket.spec);
            }
        }
        Ok(())
    }

    /// The ticket of the query that has a frame with this id.
    fn ticket_of(&self, id: Id) -> Option<&Ticket> {
        self.tickets.iter().find(|ticket| ticket.framing.ids().contains(&id))
    }

    /// A liar may have written all of such a file.
    fn files_with_responses(&self) -> BTreeSet<&String> {
        self.responses.iter().map(|frame| &frame.input).collect()
    }

    /// The frames that are no shards. All have passed their checks.
    fn other_frames(&self) -> usize {
        self.tables.len() + self.queries.len() + self.responses.len() + self.tickets.len()
    }

    /// Whether it has one shard, and beside that only manifests.
    pub fn is_of_one_shard(&self) -> bool {
        let Some(first) = self.shards.first() else { return false };
        let is_same =
            |shard: &Frame| shard.input == first.input && shard.server() == first.server();
        self.other_frames() == 0 && self.shards.iter().all(is_same)
    }

    /// Makes every check that the files allow, and lists those that they do not.
    pub fn run(mut self, progress: &dyn Progress) -> Result<Report> {
        let mut report = std::mem::take(&mut self.report);
        let sound = self.other_frames();
        if sound > 0 {
            let detail = "other than shards: valid headers, checksums and elements";
            report.check("format").add(Passed, format!("{} {detail}", counted(sound, "frame")));
        }
        let manifests = shards::check(&self, &mut report, progress);
        let standings = queries::check(&self, &manifests, &mut report, progress);
        let proofs = honesty::check_work(&self, &standings, &mut report, progress)?;
        ties::check(&self, &mut report);
        exposure::tell_exposure(&self, &manifests, &mut report);
        tickets::check_with_tickets(self, &proofs, &mut report);
        Ok(report.finished())
    }
}
