//! The shards and tables that a server holds, and which of them a query is answered from.

use std::sync::Arc;

use super::index_parts::IndexPart;
use super::team::Leader;
use super::{Refusal, ServeError, Slice, Task, Unanswered};
use crate::field::Field;
use crate::reed_solomon::Side;
use crate::wire::{Frame, Header, QueryHeader, ShardHeader, TableHeader};

/// The shards and tables that a [`Server`](crate::Server) answers from. A clone shares them, and
/// the record of which parts have passed their checksums.
#[derive(Clone)]
pub struct Holdings {
    frames: Arc<[Frame]>,
    index_parts: Arc<[IndexPart]>,
    pub(super) portion: Portion,
}

/// How much of each shard this machine answers from.
#[derive(Clone, Default)]
pub(crate) enum Portion {
    #[default]
    Whole,
    Slice(Slice),
    /// The first slice, to which it adds the answers of the others.
    #[cfg_attr(not(unix), expect(dead_code, reason = "only a folder leads"))]
    Leading(Arc<Leader>),
}

impl Portion {
    pub fn slice(&self) -> Option<Slice> {
        match self {
            Self::Whole => None,
            Self::Slice(slice) => Some(*slice),
            Self::Leading(leader) => Some(leader.slice),
        }
    }

    pub fn leader(&self) -> Option<&Arc<Leader>> {
        if let Self::Leading(leader) = self { Some(leader) } else { None }
    }
}

/// What one query is answered from.
pub(crate) enum Sources {
    Shards { right: Copies, left: Option<Copies> },
    Table(Copies),
}

/// Every copy that is held of one shard or table. There is at least one.
pub(crate) struct Copies(Vec<Frame>);

impl Copies {
    /// The first that is not known to be damaged, or else the first.
    pub fn best(&self) -> &Frame {
        self.0.iter().find(|copy| !copy.is_damaged()).unwrap_or(&self.0[0])
    }

    fn are_all_damaged(&self) -> bool {
        self.0.iter().all(Frame::is_damaged)
    }
}

impl Sources {
    /// Whether every copy of something is known to be damaged.
    pub fn are_damaged(&self) -> bool {
        match self {
            Self::Shards { right, left } => {
                right.are_all_damaged() || left.as_ref().is_some_and(Copies::are_all_damaged)
            }
            Self::Table(table) => table.are_all_damaged(),
        }
    }
}

impl Holdings {
    /// `frames` are shards and tables.
    pub(crate) fn new(frames: impl IntoIterator<Item = Frame>) -> Self {
        Self {
            frames: frames.into_iter().collect(),
            index_parts: [].into(),
            portion: Portion::Whole,
        }
    }

    pub(super) fn with_portion(self, portion: Portion) -> Self {
        Self { portion, ..self }
    }

    pub(super) fn with_index_parts(self, parts: impl IntoIterator<Item = IndexPart>) -> Self {
        Self { index_parts: parts.into_iter().collect(), ..self }
    }

    pub(super) fn index_part(&self, id: crate::Id) -> Option<&IndexPart> {
        self.index_parts.iter().find(|part| part.id == id)
    }

    pub(super) fn with(&self, frame: Frame) -> Self {
        Self { frames: self.frames.iter().cloned().chain([frame]).collect(), ..self.clone() }
    }

    /// Whether there is no shard and no table.
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub(crate) fn sources(&self, query: &QueryHeader, field: Field) -> Result<Sources, Unanswered> {
        let server = query.server;
        let strategy = query.spec.scheme.strategy;
        let Some(own) = self.frames.iter().find(|frame| frame.server() == Some(server)) else {
            return Err(self.not_for(vec![server]));
        };
        let right = query.shard(Side::Right).expect("every query has one");
        let left = query.shard(Side::Left);

        if query.spec.scheme.needs_table()
            && let Some(left) = left.clone()
        {
            let table = self.copies(&Header::Table(TableHeader { server, left, right }), field);
            return table.map(Sources::Table).ok_or_else(|| {
                let error = ServeError::NoTable { server, strategy, held: own.input.clone() };
                Unanswered::new(Refusal::NoTable, error)
            });
        }

        let own_shards =
            || self.frames.iter().filter_map(Frame::shard).filter(|held| held.server == server);
        let has_two_libraries = left.is_some();
        let shard = |wanted: ShardHeader| {
            let ShardHeader { library, side, .. } = wanted;
            self.copies(&Header::Shard(wanted), field).ok_or_else(|| {
                let has_only_other_side =
                    own_shards().next().is_some() && own_shards().all(|held| held.side != side);
                let error = if has_two_libraries && has_only_other_side {
                    ServeError::OneSideMissing { server, side, library }
                } else {
                    let held = own.input.clone();
                    ServeError::NoShard { server, strategy, library: library.to_string(), held }
                };
                Unanswered::new(Refusal::NoShard { library }, error)
            })
        };
        Ok(Sources::Shards { right: shard(right)?, left: left.map(shard).transpose()? })
    }

    /// The work on a frame of a query, with no limits.
    pub(crate) fn task(&self, query: &Frame) -> Result<Task, Unanswered> {
        let header = query.query().expect("only queries are answered");
        Task::new(query.clone(), self.sources(header, query.head.field)?, self)
    }

    fn copies(&self, header: &Header, field: Field) -> Option<Copies> {
        let is_copy = |frame: &&Frame| frame.head.field == field && frame.head.header == *header;
        let copies: Vec<Frame> = self.frames.iter().filter(is_copy).cloned().collect();
        if copies.is_empty() { None } else { Some(Copies(copies)) }
    }

    /// The refusal of queries to these other servers.
    pub(super) fn not_for(&self, servers: Vec<usize>) -> Unanswered {
        let Some(first) = self.frames.first() else {
            return Unanswered::new(Refusal::NothingHeld, ServeError::NothingHeld);
        };
        let is_one_server = self.frames.iter().all(|frame| frame.server() == first.server());
        let refusal = Refusal::OtherServer { held: first.server().filter(|_| is_one_server) };
        Unanswered::new(refusal, ServeError::OtherServers { servers, held: first.input.clone() })
    }
}
