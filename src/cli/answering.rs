//! A search at work: it answers questions, follows the servers to a new version, and writes the hits.

use std::io::{self, BufRead, Read, Write};

use anyhow::{Result, anyhow};
use privmul::http::Directory;
use privmul::search::{Index, Search, SearchOptions};
use privmul::{Error, ErrorKind, Progress};

use super::library_source::LibrarySource;
use super::questions::Question;
use super::render::{ShownHit, describe, error_line, hits_line};
use super::search_session::SearchSession;
use super::{Access, BlockingIo, Console, Destination, Output, fs, indexing};
use crate::display::counted;

/// A line of `--stream` may have so many bytes for each number, or in any case so many in all.
const BYTES_A_NUMBER: usize = 256;
const LONGEST_SHORT_LINE: usize = 1 << 20;

pub struct Answering<'a> {
    pub search: Search<'a>,
    pub options: SearchOptions,
    /// Where the index came from, if not from a file.
    pub source: Option<LibrarySource<'a>>,
    pub session: SearchSession<'a>,
    pub out: Output,
    /// The lines that have been written, and how many of them tell of a bad line.
    pub queries: usize,
    pub bad_lines: usize,
    pub console: &'a Console,
}

impl Answering<'_> {
    /// Answers each line of standard input. A bad one is the end, unless it is to `keep_going`.
    pub fn answer_lines(&mut self, keep_going: bool) -> Result<()> {
        self.console.finish();
        let (_, width) = self.search.index().shape();
        let longest = width.saturating_mul(BYTES_A_NUMBER).max(LONGEST_SHORT_LINE);
        let mut input = io::BufReader::new(BlockingIo(io::stdin()));
        for number in 1.. {
            let mut line = Vec::new();
            if input.by_ref().take(longest as u64 + 1).read_until(b'\n', &mut line)? == 0 {
                break;
            }
            let question = if line.len() <= longest {
                Question::of_line(&String::from_utf8_lossy(&line), &self.search)
            } else {
                Err(anyhow!(
                    "it is longer than the limit of {longest} bytes; write one query of {} on each line",
                    counted(width, "number")
                ))
            };

            let origin = format!("standard input, line {number}");
            match question {
                Ok(Some(question)) => self.answer(&question, &origin)?,
                Ok(None) => {}
                Err(error) if keep_going => self.tell_of_bad_line(&error.context(origin))?,
                Err(error) => return Err(error.context(origin)),
            }
            if line.len() > longest && !line.ends_with(b"\n") {
                input.skip_until(b'\n')?;
            }
        }
        Ok(())
    }

    fn tell_of_bad_line(&mut self, error: &anyhow::Error) -> Result<()> {
        self.queries += 1;
        self.bad_lines += 1;
        self.out.write_all(error_line(self.queries, &describe(error))?.as_bytes())?;
        Ok(self.out.flush()?)
    }

    /// Where the servers have moved on to another version, what is unanswered is asked of that.
    pub fn answer(&mut self, question: &Question, origin: &str) -> Result<()> {
        let before = self.queries;
        let mut versions = 1;
        loop {
            let first = self.queries - before;
            let Err(error) = self.answer_from(question, first, origin) else {
                return Ok(());
            };
            versions = if self.queries - before > first { 1 } else { versions + 1 };
            let may_move_on =
                self.session.may_be_outdated() && versions <= Directory::MOST_VERSIONS;
            let Some(source) = self.source.as_ref().filter(|_| may_move_on) else {
                return Err(error);
            };

            let present = self.search.index().library().id();
            let next = source.next_version(present, &|index| self.options.responses_needed(index));
            let Some(file) = next else { return Err(error) };
            let index = file.blame(Index::new(file.library.clone()))?;
            self.search = file.blame(self.search.of_version(&index))?;
        }
    }

    /// Answers the rows or the ids from the index `first` on.
    fn answer_from(&mut self, question: &Question, first: usize, origin: &str) -> Result<()> {
        let Self { search, session, out, queries, console, .. } = self;
        let mut write = |batch: Vec<Vec<ShownHit>>| -> Result<()> {
            let mut lines = String::new();
            for hits in &batch {
                *queries += 1;
                lines += &hits_line(*queries, hits)?;
            }
            console.advance(batch.len());
            out.write_all(lines.as_bytes())?;
            Ok(out.flush()?)
        };
        let ask = &mut |queries| session.ask(queries);
        let answered = match question {
            Question::Nearest(vectors, conditions) => {
                let search = search.clone().with_conditions(conditions)?;
                if !conditions.is_empty() {
                    indexing::tell_of_conditions(&search, origin, console);
                }
                search.run_each(vectors, first, ask, &mut |batch| write(shown(batch)))
            }
            Question::Lookup(ids) => {
                search.look_up_each(&ids[first..], ask, &mut |batch| write(shown(batch)))
            }
        };
        answered.map_err(|error| match error.downcast_ref().map(Error::kind) {
            Some(ErrorKind::Search(_) | ErrorKind::Match(_)) => error.context(origin.to_owned()),
            _ => error,
        })
    }

    /// Ends the connections, and puts in place the hits if all went well, and the report
    /// either way.
    pub fn finish(self, outcome: Result<()>, report_file: Option<Destination>) -> Result<()> {
        // A reader that takes only the first lines has not made the report any less true.
        let error = outcome.err().filter(|error| !fs::is_closed_pipe(error));
        let report = self.session.end(self.queries - self.bad_lines, error.as_ref().map(describe));
        let mut outputs = Vec::new();
        if error.is_none() {
            self.console.note(&report.summary());
            outputs.push(self.out);
        }
        if let Some(destination) = report_file {
            let mut output = destination.open(Access::Secret, 1)?;
            output.write_all((serde_json::to_string_pretty(&report)? + "\n").as_bytes())?;
            outputs.push(output);
        }
        let committed = Output::commit_all(outputs);
        if let Some(error) = error {
            return Err(error);
        }
        committed?;
        match self.bad_lines {
            0 => Ok(()),
            count => Err(anyhow!(
                "standard input had {}; the output says why under \"error\"",
                counted(count, "bad line")
            )),
        }
    }
}

fn shown<T: Into<ShownHit>>(batch: Vec<impl IntoIterator<Item = T>>) -> Vec<Vec<ShownHit>> {
    batch.into_iter().map(|hits| hits.into_iter().map(Into::into).collect()).collect()
}
