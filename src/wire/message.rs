//! The public API's view of frames: one type for each kind, and their encoding.

use std::io::{Read, Write};

use super::{Frame, FrameKind, FrameReader, SharedBuffer};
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

macro_rules! frame_types {
    ($($(#[$doc:meta])* $name:ident: $kind:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone)]
        pub struct $name(pub(crate) Frame);

        impl $name {
            /// Uses `bytes` where they lie, such as a mapped file, with no copy.
            pub fn in_place(bytes: impl SharedBuffer) -> Result<Self> {
                read(FrameReader::in_place(UNNAMED, bytes), FrameKind::$kind).map(Self)
            }

            /// The number of the server that it belongs to, from 1.
            pub fn server(&self) -> usize {
                self.0.server().expect("only a ticket has no server")
            }
        }

        impl Message for $name {
            fn read_from(input: impl Read) -> Result<Self> {
                read(FrameReader::new(UNNAMED, input), FrameKind::$kind).map(Self)
            }

            fn write_to(&self, out: impl Write) -> Result<()> {
                Ok(self.0.write_to(out)?)
            }
        }
    )*};
}

frame_types! {
    /// What one server keeps of a library. Its checksums are verified as it is used.
    Shard: Shard,
    /// One server's products of all pairs of its blocks, for [`Strategy::Lookup`](crate::Strategy).
    LookupTable: Table,
    /// What one server is sent. More of them together than the collusion level reveal the secrets.
    Query: Query,
    /// One server's answer.
    Response: Response,
}

/// What errors call bytes that came with no name.
pub const UNNAMED: &str = "the input";

/// The next frame, named for its server so that errors can tell it from its like.
fn read(mut reader: FrameReader, kind: FrameKind) -> Result<Frame> {
    let mut frame = reader.expect(kind)?;
    frame.input = format!("server {}'s {kind}", frame.server().unwrap_or(0));
    Ok(frame)
}
