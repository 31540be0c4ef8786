//! What must hold of the wire format's reader, whatever it is given.

use bindery_parcel::Parcel;
use bindery_wire::{Message, Packet, Reader, append};

const LIMIT: usize = 1 << 16;

/// The messages read, written out again, and whether the stream was sound.
fn read<'a>(pieces: impl IntoIterator<Item = &'a [u8]>, rest: &[u8]) -> (Vec<u8>, bool) {
    let (mut reader, mut written) = (Reader::default(), Vec::new());
    let mut each = |message: Message| {
        if let Message::FunctionTable { functions, .. } = &message {
            for function in functions {
                let _ = Parcel::validate(function.signature.param_types(), rest, 1, LIMIT);
            }
        }
        append(&mut written, &message);
        Ok(())
    };
    let is_sound = pieces
        .into_iter()
        .all(|piece| reader.read(piece, LIMIT, &mut each).is_ok());
    (written, is_sound)
}

pub fn check_wire(data: &[u8]) {
    let _ = Packet::decode(data);
    let Some((size, stream)) = data.split_first() else {
        return;
    };
    // The fuzzer seldom guesses a length, so the bytes are also tried as one message.
    let framed = [&(stream.len() as u32).to_le_bytes(), stream].concat();
    for stream in [stream, &framed] {
        let whole = read([stream], data);
        assert_eq!(
            read(stream.chunks(usize::from(*size) + 1), data),
            whole,
            "the cuts between frames mattered"
        );
        assert_eq!(
            read([&whole.0[..]], data),
            (whole.0.clone(), true),
            "a message did not survive being written"
        );
    }
}
