//! Small edits to a core module's sections.

use wasm_encoder::{Encode, SectionId};
use wasmparser::{BinaryReader, ImportSectionReader, Result};

const HEADER_BYTES: usize = 8;

pub(super) struct Sections {
    header: Vec<u8>,
    all: Vec<(u8, Vec<u8>)>,
}

impl Sections {
    pub fn read(module: &[u8]) -> Result<Self> {
        let mut reader = BinaryReader::new(module, 0);
        let (header, mut all) = (reader.read_bytes(HEADER_BYTES)?.to_vec(), Vec::new());
        while !reader.eof() {
            let (id, length) = (reader.read_u8()?, reader.read_var_u32()?);
            all.push((id, reader.read_bytes(length as usize)?.to_vec()));
        }
        Ok(Self { header, all })
    }

    pub fn get(&mut self, id: SectionId) -> Option<&mut Vec<u8>> {
        let found = self.all.iter_mut().find(|(its, _)| *its == u8::from(id));
        found.map(|(_, contents)| contents)
    }

    /// Adds an encoded entry to the end of a section. Gives the number of those before it.
    pub fn append(&mut self, id: SectionId, entry: &[u8]) -> Option<u32> {
        let contents = self.get(id)?;
        let mut reader = BinaryReader::new(contents, 0);
        let (count, mut longer) = (reader.read_var_u32().ok()?, Vec::new());
        count.checked_add(1)?.encode(&mut longer);
        longer.extend(contents[reader.current_position()..].iter().chain(entry));
        *contents = longer;
        Some(count)
    }

    /// `old` and `new` are each a module's name and a function's.
    pub fn rename_import(&mut self, old: [&str; 2], new: [&str; 2]) -> Result<()> {
        let Some(contents) = self.get(SectionId::Import) else {
            return Ok(());
        };
        let [old, new] = [old, new].map(|names| {
            let mut bytes = Vec::new();
            names.iter().for_each(|name| name.encode(&mut bytes));
            bytes
        });
        let (mut renamed, mut copied) = (Vec::new(), 0);
        let imports = ImportSectionReader::new(BinaryReader::new(contents, 0))?;
        for import in imports.into_iter_with_offsets() {
            let (offset, _) = import?;
            if contents[offset..].starts_with(&old) {
                renamed.extend(contents[copied..offset].iter().chain(&new));
                copied = offset + old.len();
            }
        }
        renamed.extend(&contents[copied..]);
        *contents = renamed;
        Ok(())
    }

    pub fn finish(self) -> Vec<u8> {
        let mut module = self.header;
        for (id, contents) in self.all {
            module.push(id);
            <[u8]>::encode(&contents, &mut module);
        }
        module
    }
}
