//! Packets as bytes, and a session's messages as one stream that packets carry piece by piece.

use super::wire::{Message, Packet, VERSION};

const LENGTH: usize = size_of::<u32>();
/// A buffer that a large message has grown past this is not kept.
const KEPT_CAPACITY: usize = 64 * 1024;

/// Something that another host should not have sent. It ends the session.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Violation(pub &'static str);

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
                postcard::from_bytes(packet).map_err(|_| Violation("it sent a malformed packet"))
            }
            _ => Err(Violation("it uses another version of the wire format")),
        }
    }
}

/// Adds a message to a stream, after its length.
pub(crate) fn append(stream: &mut Vec<u8>, message: &Message) {
    let start = stream.len();
    stream.extend([0; LENGTH]);
    *stream = postcard::to_extend(message, std::mem::take(stream))
        .expect("a message has no part that can fail to encode");
    let length = (stream.len() - start - LENGTH) as u32;
    stream[start..start + LENGTH].copy_from_slice(&length.to_le_bytes());
}

/// Puts a stream's pieces back together.
#[derive(Default)]
pub(crate) struct Reader {
    unfinished: Vec<u8>,
}

impl Reader {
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
        while let Some((length, after)) = rest.split_first_chunk::<LENGTH>() {
            let length = u32::from_le_bytes(*length) as usize;
            if length > limit {
                return Err(Violation(
                    "it sent a message far larger than `limits.message`",
                ));
            }
            let Some((message, after)) = after.split_at_checked(length) else {
                break;
            };
            each(
                postcard::from_bytes(message)
                    .map_err(|_| Violation("it sent a malformed message"))?,
            )?;
            rest = after;
        }
        let left = rest.len();
        if buffered {
            let used = self.unfinished.len() - left;
            self.unfinished.drain(..used);
            if used > 0 {
                self.unfinished.shrink_to(KEPT_CAPACITY);
            }
        } else {
            self.unfinished
                .extend_from_slice(&piece[piece.len() - left..]);
        }
        Ok(())
    }
}
