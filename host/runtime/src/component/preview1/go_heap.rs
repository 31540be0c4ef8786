//! Makes space for the adapter in a module that Go compiled.
//!
//! The adapter grows the memory by two pages for itself. Go takes all memory past its own data for
//! its heap, and would overwrite them. So the address where Go's data ends is moved up, and the
//! adapter is given an allocator for the gap.

use wasm_encoder::{BlockType, Encode, ExportKind, Function, MemArg, SectionId, ValType};
use wasmparser::{BinaryReader, DataKind, DataSectionReader, Operator};

use super::Facts;
use super::sections::Sections;

const PAGE: u64 = 64 * 1024;
/// The adapter's two pages, after a counter of the bytes that it has taken.
const GAP: u64 = 3 * PAGE;
const COUNTER_BYTES: u64 = 16;
/// wit-component has the adapter call this, if the module exports it.
const ALLOCATOR: &str = "cabi_realloc_adapter";
/// From `noptrdata` to `end`, in the runtime's `moduledata`.
const FIELDS: usize = 11;
const FIELD_BYTES: usize = 8;

/// None if the module is not laid out as any known version of Go has it.
pub(super) fn make_space(sections: &mut Sections, facts: &Facts) -> Option<()> {
    let data = sections.get(SectionId::Data)?;
    let (position, end) = find_end(data, facts.memory?.initial.checked_mul(PAGE)?)?;
    data[position..][..FIELD_BYTES].copy_from_slice(&(end + GAP).to_le_bytes());

    /// `(func (param i32 i32 i32 i32) (result i32))`
    const TYPE: [u8; 8] = [0x60, 4, 0x7f, 0x7f, 0x7f, 0x7f, 1, 0x7f];
    let ty = sections.append(SectionId::Type, &TYPE)?;
    let index = sections.append(SectionId::Function, &encoded(ty))?;
    let index = index.checked_add(facts.imports.len().try_into().ok()?)?;
    let export = [
        encoded(ALLOCATOR),
        encoded(ExportKind::Func),
        encoded(index),
    ];
    sections.append(SectionId::Export, &export.concat())?;
    let gap = end.next_multiple_of(COUNTER_BYTES);
    sections
        .append(SectionId::Code, &encoded(allocator(gap)))
        .map(drop)
}

fn encoded(item: impl Encode) -> Vec<u8> {
    let mut bytes = Vec::new();
    item.encode(&mut bytes);
    bytes
}

/// The position in the data section of the field `end`, and its value. It is known by the fields
/// before it, which bound each kind of data, and must be the only one like that.
fn find_end(section: &[u8], memory_bytes: u64) -> Option<(usize, u64)> {
    let (mut candidates, mut image_end) = (Vec::new(), 0);
    for segment in DataSectionReader::new(BinaryReader::new(section, 0)).ok()? {
        let segment = segment.ok()?;
        let DataKind::Active { offset_expr, .. } = segment.kind else {
            return None;
        };
        let Operator::I32Const { value } = offset_expr.get_operators_reader().read().ok()? else {
            return None;
        };
        let (address, bytes) = (value.cast_unsigned() as usize, segment.data);
        image_end = image_end.max((address + bytes.len()) as u64);
        let windows = bytes
            .array_windows::<{ FIELDS * FIELD_BYTES }>()
            .enumerate();
        let aligned = windows
            .skip(address.wrapping_neg() % FIELD_BYTES)
            .step_by(FIELD_BYTES);
        for (offset, window) in aligned {
            let (fields, _) = window.as_chunks();
            let fields: [_; FIELDS] = std::array::from_fn(|it| u64::from_le_bytes(fields[it]));
            let [.., end_of_bss, _, _, end] = fields;
            if fields[..8].is_sorted()
                && end == end_of_bss
                && end <= memory_bytes.checked_sub(GAP)?
            {
                let start = segment.range.end - bytes.len() + offset;
                candidates.push((start + (FIELDS - 1) * FIELD_BYTES, fields));
            }
        }
    }
    // The data that starts out as zeros is not in the module, and comes after all that is.
    candidates.retain(|&(_, [data, .., end])| data < image_end && image_end < end);
    match candidates[..] {
        [(position, [.., end])] => Some((position, end)),
        _ => None,
    }
}

/// Hands out the gap that begins at `gap`, and never takes anything back.
fn allocator(gap: u64) -> Function {
    const SIZE: u32 = 3;
    const TAKEN: u32 = 4;
    let counter = MemArg {
        offset: gap,
        align: 2,
        memory_index: 0,
    };
    let mut function = Function::new([(1, ValType::I32)]);
    let mut code = function.instructions();
    code.i32_const(0)
        .i32_const(0)
        .i32_load(counter)
        .local_tee(TAKEN);
    code.local_get(SIZE).i32_add().i32_store(counter);
    code.i32_const(0)
        .i32_load(counter)
        .i32_const(2 * PAGE as i32)
        .i32_gt_u();
    code.if_(BlockType::Empty).unreachable().end();
    code.local_get(TAKEN)
        .i32_const((gap + COUNTER_BYTES) as i32)
        .i32_add()
        .end();
    function
}
