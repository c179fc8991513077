//! The public API's view of frames: one type for each kind, and their encoding.

use std::io::{Read, Write};

use super::{Frame, FrameKind, FrameReader, SharedBuffer, framing, require};
use crate::Result;

/// Something that crosses a network or rests on a disk. Its bytes are those of the command line's
/// file, so either side of an exchange may be the `privmul` command.
pub trait Message: Sized {
    /// Reads one from a stream. Except for a library, it reads no byte past the message's end.
    fn read_from(input: impl Read) -> Result<Self>;

    /// Writes its bytes.
    fn write_to(&self, out: impl Write) -> Result<()>;

    /// Reads one from the start of `bytes`.
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::read_from(bytes)
    }

    /// Its bytes.
    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.write_to(&mut bytes).expect("writing to memory cannot fail");
        bytes
    }
}

/// Defines types that are one frame each.
macro_rules! stored_types {
    ($($(#[$doc:meta])* $name:ident: $kind:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone)]
        pub struct $name(pub(crate) Frame);

        impl $name {
            /// Uses `bytes` where they lie, such as a mapped file, with no copy.
            pub fn in_place(bytes: impl SharedBuffer) -> Result<Self> {
                read_frame(&mut FrameReader::in_place(UNNAMED, bytes), FrameKind::$kind).map(Self)
            }

            /// Reads the one at the start of a named input. Errors go on calling it by that name.
            pub fn from_reader(mut reader: FrameReader) -> Result<Self> {
                reader.expect(FrameKind::$kind).map(Self)
            }

            /// The number of the server that it belongs to, from 1.
            pub fn server(&self) -> usize {
                self.0.server().expect("only a ticket has no server")
            }
        }

        impl Message for $name {
            fn read_from(input: impl Read) -> Result<Self> {
                read_frame(&mut FrameReader::new(UNNAMED, input), FrameKind::$kind).map(Self)
            }

            fn write_to(&self, out: impl Write) -> Result<()> {
                Ok(self.0.write_to(out)?)
            }
        }
    )*};
}

stored_types! {
    /// What one server keeps of a library. Its checksums are verified as it is used.
    Shard: Shard,
    /// One server's products of all pairs of its blocks, for [`Strategy::Lookup`](crate::Strategy).
    LookupTable: Table,
}

/// Defines types that are one frame or more, all of one server, as [`framing`] lays them out.
macro_rules! exchanged_types {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone)]
        pub struct $name(pub(crate) Vec<Frame>);

        impl $name {
            /// Uses `bytes` where they lie, such as a mapped file, with no copy.
            pub fn in_place(bytes: impl SharedBuffer) -> Result<Self> {
                read_frames(FrameReader::in_place(UNNAMED, bytes), FrameKind::$name).map(Self)
            }

            /// The number of the server that it belongs to, from 1.
            pub fn server(&self) -> usize {
                self.0[0].server().expect("only a ticket has no server")
            }
        }

        impl Message for $name {
            fn read_from(input: impl Read) -> Result<Self> {
                read_frames(FrameReader::new(UNNAMED, input), FrameKind::$name).map(Self)
            }

            fn write_to(&self, mut out: impl Write) -> Result<()> {
                for frame in &self.0 {
                    frame.write_to(&mut out)?;
                }
                Ok(())
            }
        }
    )*};
}

exchanged_types! {
    /// All that one server is sent. More of them together than the collusion level reveal the
    /// secrets.
    Query,
    /// One server's answer.
    Response,
}

/// All the frames of a file that should hold shards or tables, with only their heads checked. An
/// index's file has two shards.
#[derive(Clone)]
pub struct ShardFile(pub(crate) Vec<Frame>);

impl ShardFile {
    /// Reads a named input to its end. An empty one is refused.
    pub fn from_reader(reader: FrameReader) -> Result<Self> {
        reader.frames().map(Self)
    }
}

/// What errors call bytes that came with no name.
pub const UNNAMED: &str = "the input";

fn read_frame(reader: &mut FrameReader, kind: FrameKind) -> Result<Frame> {
    reader.expect(kind).map(named_for_its_server)
}

/// Reads a frame, and those that continue it.
fn read_frames(mut reader: FrameReader, kind: FrameKind) -> Result<Vec<Frame>> {
    let mut frames = vec![read_frame(&mut reader, kind)?];
    while frames.last().and_then(Frame::id).is_some_and(framing::is_continued) {
        // Each frame is whole by itself, so a program may pass them on one at a time.
        let Some(head) = reader.head()? else { break };
        head.expect(kind, &reader.input)?;
        let frame = reader.body(head)?;
        let has_same_server = frame.server() == frames[0].server();
        require(has_same_server, "its frames are for different servers")
            .map_err(|error| reader.error(error))?;
        frames.push(named_for_its_server(frame));
    }
    Ok(frames)
}

/// Names a frame so that errors can tell it from its like.
fn named_for_its_server(mut frame: Frame) -> Frame {
    let kind = frame.head.header.kind();
    frame.input = format!("server {}'s {kind}", frame.server().unwrap_or(0));
    frame
}
