//! Allocates Argon2's memory. The operating system supplies it already zeroed, and in huge pages
//! where it has them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::NonNull;

use argon2::Block;

/// The size of a huge page in bytes. Argon2 reads its blocks in random order, so with small pages
/// most reads would miss the TLB, the processor's cache of page addresses.
const HUGE_PAGE_BYTES: usize = 2 << 20;

/// Zero-initialised blocks for Argon2, aligned to a huge page. The caller must wipe them.
///
/// The memory comes directly from the system allocator, because a program's own global allocator
/// might wipe it a second time.
pub(super) struct Argon2Memory {
    /// The start of the allocation. The blocks begin at the first huge page boundary from here on.
    start: NonNull<u8>,
    /// The size and alignment of the allocation, which are needed again to free it.
    layout: Layout,
    /// The number of Argon2 blocks.
    block_count: usize,
}

impl Argon2Memory {
    /// Allocates `block_count` zeroed blocks. Returns `None` if there is not enough memory.
    pub(super) fn new(block_count: usize) -> Option<Self> {
        // If the layout asked for a large alignment, the allocator would write the zeros itself. So
        // the allocation is one huge page longer, and `blocks` aligns the start.
        let len = block_count.checked_mul(size_of::<Block>())?.checked_add(HUGE_PAGE_BYTES)?;
        let layout = Layout::from_size_align(len, 1).ok()?;
        // SAFETY: the size is not zero.
        let pointer = NonNull::new(unsafe { System.alloc_zeroed(layout) })?;
        let mut memory = Self { start: pointer, layout, block_count };
        request_huge_pages(memory.blocks());
        Some(memory)
    }

    /// Returns all the blocks, for Argon2 to work in.
    pub(super) fn blocks(&mut self) -> &mut [Block] {
        let alignment_offset = self.start.addr().get().wrapping_neg() % HUGE_PAGE_BYTES;
        // SAFETY: the allocation has space for `alignment_offset` bytes and then the blocks, and
        // skipping those bytes aligns the blocks. A block is an array of integers, so all zeros is
        // a valid block.
        unsafe {
            std::slice::from_raw_parts_mut(
                self.start.add(alignment_offset).cast().as_ptr(),
                self.block_count,
            )
        }
    }
}

impl Drop for Argon2Memory {
    fn drop(&mut self) {
        // SAFETY: `new` got this pointer from the same allocator with the same layout.
        unsafe { System.dealloc(self.start.as_ptr(), self.layout) };
    }
}

/// Asks Linux to back `_blocks` with huge pages. Does nothing on other systems.
fn request_huge_pages(_blocks: &mut [Block]) {
    #[cfg(target_os = "linux")]
    // SAFETY: this advice changes no contents, and a failed call only costs time.
    unsafe {
        libc::madvise(_blocks.as_mut_ptr().cast(), size_of_val(_blocks), libc::MADV_HUGEPAGE);
    }
}
