//! Reuses fiber stacks. Each new process and each level of a nested call needs one,
//! and mapping it costs more than thirty calls do.
#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr;
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::mm::{self, MapFlags, MprotectFlags, ProtFlags};
use wasmtime::{StackCreator, StackMemory};

use super::Mappings;

/// Enough for nested calls at the default depth. Spare stacks keep the pages that they touched.
const MAX_SPARE: usize = 64;

#[derive(Default)]
pub(super) struct StackPool {
    spare: Arc<Mutex<Vec<Stack>>>,
}

/// One mapping: an inaccessible guard page, then the stack.
struct Stack {
    guard: usize,
    usable: Range<usize>,
    _budget: Mappings,
}

impl Stack {
    fn map(size: usize) -> wasmtime::Result<Self> {
        let budget = Mappings::for_stack()?;
        let page = rustix::param::page_size();
        // SAFETY: a new anonymous mapping, at an address that the kernel picks, aliases nothing.
        let base = unsafe {
            mm::mmap_anonymous(
                ptr::null_mut(),
                page + size,
                ProtFlags::empty(),
                MapFlags::PRIVATE,
            )?
        };
        let guard = base as usize;
        let stack = Self {
            guard,
            usable: guard + page..guard + page + size,
            _budget: budget,
        };
        let read_write = MprotectFlags::READ | MprotectFlags::WRITE;
        // SAFETY: the range lies inside the mapping just made.
        unsafe { mm::mprotect(stack.usable.start as *mut _, size, read_write)? };
        Ok(stack)
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and wasmtime no longer uses it.
        let _ = unsafe { mm::munmap(self.guard as *mut _, self.usable.end - self.guard) };
    }
}

struct PooledStack {
    stack: Option<Stack>,
    spare: Arc<Mutex<Vec<Stack>>>,
}

impl PooledStack {
    fn stack(&self) -> &Stack {
        self.stack.as_ref().expect("held until dropped")
    }
}

impl Drop for PooledStack {
    fn drop(&mut self) {
        let mut spare = self.spare.lock();
        if spare.len() < MAX_SPARE {
            spare.extend(self.stack.take());
        }
    }
}

// SAFETY: each stack is page-aligned, at least as large as asked, and used by one fiber at a time.
unsafe impl StackCreator for StackPool {
    fn new_stack(&self, size: usize, zeroed: bool) -> wasmtime::Result<Box<dyn StackMemory>> {
        let size = size.next_multiple_of(rustix::param::page_size());
        let reused = self
            .spare
            .lock()
            .pop_if(|stack| !zeroed && stack.usable.len() == size);
        let stack = reused.map_or_else(|| Stack::map(size), Ok)?;
        Ok(Box::new(PooledStack {
            stack: Some(stack),
            spare: self.spare.clone(),
        }))
    }
}

// SAFETY: the ranges describe one live mapping, whose guard page lies below the stack.
unsafe impl StackMemory for PooledStack {
    fn top(&self) -> *mut u8 {
        self.stack().usable.end as *mut u8
    }

    fn range(&self) -> Range<usize> {
        self.stack().usable.clone()
    }

    fn guard_range(&self) -> Range<*mut u8> {
        self.stack().guard as *mut u8..self.stack().usable.start as *mut u8
    }
}
