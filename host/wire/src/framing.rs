//! Packets as bytes, and a session's messages as one stream that packets carry piece by piece.

use postcard::Deserializer;
use postcard::de_flavors::{Flavor, Slice};
use serde::Deserialize;

use crate::{Message, Packet, VERSION};

const PREFIX_SIZE: usize = size_of::<u32>();
/// One byte on the wire can decode to hundreds in memory, so the number of fields is limited as
/// well as the size. This is enough for tens of thousands of handles.
const MAX_FIELDS: usize = 1 << 19;
/// After a large message, the reader's buffer shrinks back to this.
const MAX_IDLE_CAPACITY: usize = 64 * 1024;

/// Something that another host should not have sent. It ends the session.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Violation(pub &'static str);

impl Packet<'_> {
    pub fn encode(&self) -> Vec<u8> {
        let size = if let Self::Frame { bytes, .. } = self {
            bytes.len()
        } else {
            0
        };
        let mut packet = Vec::with_capacity(size + 64);
        packet.push(VERSION);
        postcard::to_extend(self, packet).expect("a packet has no part that can fail to encode")
    }

    pub fn decode(bytes: &[u8]) -> Result<Packet<'_>, Violation> {
        match bytes {
            [VERSION, packet @ ..] => {
                decode(packet).map_err(|_| Violation("it sent a malformed packet"))
            }
            _ => Err(Violation("it uses another version of the wire format")),
        }
    }
}

fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> postcard::Result<T> {
    T::deserialize(&mut Deserializer::from_flavor(Counted {
        bytes: Slice::new(bytes),
        left: MAX_FIELDS,
    }))
}

/// Limits the bytes that are read one at a time. Every field and list item takes at least one.
struct Counted<'a> {
    bytes: Slice<'a>,
    left: usize,
}

impl<'a> Flavor<'a> for Counted<'a> {
    type Remainder = ();
    type Source = &'a [u8];

    fn pop(&mut self) -> postcard::Result<u8> {
        self.left = self
            .left
            .checked_sub(1)
            .ok_or(postcard::Error::DeserializeBadEncoding)?;
        self.bytes.pop()
    }

    fn try_take_n(&mut self, count: usize) -> postcard::Result<&'a [u8]> {
        self.bytes.try_take_n(count)
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// Adds a message to a stream, after its length.
pub fn append(stream: &mut Vec<u8>, message: &Message) {
    let start = stream.len();
    stream.extend([0; PREFIX_SIZE]);
    *stream = postcard::to_extend(message, std::mem::take(stream))
        .expect("a message has no part that can fail to encode");
    let length = (stream.len() - start - PREFIX_SIZE) as u32;
    stream[start..start + PREFIX_SIZE].copy_from_slice(&length.to_le_bytes());
}

/// Reassembles messages from the pieces of a stream.
#[derive(Default)]
pub struct Reader {
    unfinished: Vec<u8>,
}

impl Reader {
    pub fn is_within_a_message(&self) -> bool {
        !self.unfinished.is_empty()
    }

    /// Passes on each message that `piece` completes. None may take more than `limit` bytes.
    pub fn read(
        &mut self,
        piece: &[u8],
        limit: usize,
        mut each: impl FnMut(Message) -> Result<(), Violation>,
    ) -> Result<(), Violation> {
        let buffered = !self.unfinished.is_empty();
        if buffered {
            self.unfinished.extend_from_slice(piece);
        }
        let mut rest = if buffered { &self.unfinished } else { piece };
        while let Some((length, after)) = rest.split_first_chunk::<PREFIX_SIZE>() {
            let length = u32::from_le_bytes(*length) as usize;
            if length > limit {
                return Err(Violation(
                    "it sent a message far larger than `limits.message`",
                ));
            }
            let Some((message, after)) = after.split_at_checked(length) else {
                break;
            };
            each(decode(message).map_err(|_| Violation("it sent a malformed message"))?)?;
            rest = after;
        }
        let left = rest.len();
        if buffered {
            let used = self.unfinished.len() - left;
            self.unfinished.drain(..used);
            if used > 0 {
                self.unfinished.shrink_to(MAX_IDLE_CAPACITY);
            }
        } else {
            self.unfinished
                .extend_from_slice(&piece[piece.len() - left..]);
        }
        Ok(())
    }
}
