//! The vector operations of the clean path. Each may read up to 64 bytes past its limit, which the window allows.

use fearless_simd::prelude::*;
use fearless_simd::{mask8x64, u8x32, u8x64};

use crate::repair::document::symbols::WIDTH;

/// Characters are checked about this far ahead, so that the bytes are still in the cache when they are scanned.
const BLOCK: usize = 16 * 1024;

#[inline(always)]
fn load<S: Simd>(simd: S, bytes: &[u8], at: usize) -> u8x32<S> {
    u8x32::from_slice(simd, &bytes[at..at + 32])
}

#[inline(always)]
fn load_wide<S: Simd>(simd: S, bytes: &[u8], at: usize) -> u8x64<S> {
    u8x64::from_slice(simd, &bytes[at..at + 64])
}

// Closures are avoided here: one that is not inlined is compiled without the vector instructions.

#[inline(always)]
fn is<S: Simd>(block: u8x64<S>, byte: u8) -> mask8x64<S> {
    block.simd_eq(u8x64::splat(block.simd, byte))
}

/// How many of the 32 bytes from `at` on agree before the first that differs.
#[inline(always)]
fn agree<S: Simd>(simd: S, a: &[u8; WIDTH], b: &[u8; WIDTH], at: usize) -> usize {
    (load(simd, a, at).simd_eq(load(simd, b, at)).to_bitmask() as u32).trailing_ones() as usize
}

/// Whether the first `len` bytes are the same, for a `len` of at most [`WIDTH`].
#[inline(always)]
pub(super) fn same<S: Simd>(simd: S, a: &[u8; WIDTH], b: &[u8; WIDTH], len: usize) -> bool {
    let first = agree(simd, a, b, 0);
    first >= len || (first == 32 && 32 + agree(simd, a, b, 32) >= len)
}

/// How many bytes [`starts_alike`] may read past its length.
pub(super) const PADDING: usize = 32;

/// Whether the first `len` bytes are the same, for any `len`.
#[inline(always)]
pub(super) fn starts_alike<S: Simd>(simd: S, a: &[u8], b: &[u8], len: usize) -> bool {
    let mut at: usize = 0;
    loop {
        let same = (load(simd, a, at).simd_eq(load(simd, b, at)).to_bitmask() as u32).trailing_ones() as usize;
        at += same;
        if at >= len || same < 32 {
            return at >= len;
        }
    }
}

/// A bit for each byte that is no digit.
#[inline(always)]
pub(super) fn non_digits<S: Simd>(simd: S, text: &[u8; WIDTH]) -> u64 {
    (load_wide(simd, text, 0) - u8x64::splat(simd, b'0')).simd_gt(u8x64::splat(simd, 9)).to_bitmask()
}

/// How many bytes at the start of `text` each lie between those of `least` and `most`.
#[inline(always)]
pub(super) fn within<S: Simd>(simd: S, text: &[u8; WIDTH], least: &[u8; 32], most: &[u8; 32]) -> usize {
    let block = load(simd, text, 0);
    ((block.simd_ge(load(simd, least, 0)) & block.simd_le(load(simd, most, 0))).to_bitmask() as u32).trailing_ones()
        as usize
}

/// The first offset at or after `at` that holds one of three bytes, or some offset from `limit` on.
#[inline(always)]
pub(super) fn find<S: Simd>(simd: S, bytes: &[u8], mut at: usize, limit: usize, stops: [u8; 3]) -> usize {
    loop {
        let block = load_wide(simd, bytes, at);
        let found = (is(block, stops[0]) | is(block, stops[1]) | is(block, stops[2])).to_bitmask();
        at += found.trailing_zeros() as usize;
        if found != 0 || at >= limit {
            return at;
        }
    }
}

/// The first offset at or after `at` that holds no white space, where control characters have been ruled out.
#[inline(always)]
pub(super) fn skip_space<S: Simd>(simd: S, bytes: &[u8], mut at: usize, limit: usize) -> usize {
    loop {
        let solid = load(simd, bytes, at).simd_gt(u8x32::splat(simd, b' ')).to_bitmask() as u32;
        at += solid.trailing_zeros() as usize;
        if solid != 0 || at >= limit {
            return at;
        }
    }
}

/// The length of the name that `text` starts with, which ends at white space, `>`, `/` or `=`.
#[inline(always)]
pub(super) fn name_len<S: Simd>(simd: S, text: &[u8; WIDTH]) -> usize {
    match short_name_len(load(simd, text, 0)) {
        32 => 32 + short_name_len(load(simd, text, 32)),
        short => short,
    }
}

#[inline(always)]
fn short_name_len<S: Simd>(block: u8x32<S>) -> usize {
    let ends = block.simd_le(b' ') | block.simd_eq(b'>') | block.simd_eq(b'/') | block.simd_eq(b'=');
    (ends.to_bitmask() as u32).trailing_zeros() as usize
}

/// How far the bytes from `from`, up to `to`, are whole legal characters in UTF-8.
#[inline(always)]
pub(super) fn legal_until<S: Simd>(simd: S, bytes: &[u8], from: usize, to: usize) -> usize {
    let mut start = from;
    // Short stretches first, so that frequent faults do not each pay for a whole block.
    for stretch in [256, 2048, BLOCK] {
        let (mut end, mut at) = (to.min(start + stretch), start);
        let mut high = u8x64::splat(simd, 0);
        'blocks: while at < end {
            let block = load_wide(simd, bytes, at);
            let control =
                block.simd_lt(u8x64::splat(simd, b' ')) & !(is(block, b'\n') | is(block, b'\t') | is(block, b'\r'));
            // U+FFFE and U+FFFF start with EF.
            let mut suspects = (control | is(block, 0xEF)).to_bitmask();
            high |= block;
            while suspects != 0 {
                let suspect = at + suspects.trailing_zeros() as usize;
                if bytes[suspect] != 0xEF || (bytes[suspect + 1] == 0xBF && bytes[suspect + 2] >= 0xBE) {
                    end = end.min(suspect);
                    break 'blocks;
                }
                suspects &= suspects - 1;
            }
            at += 64;
        }
        if high.simd_gt(u8x64::splat(simd, 0x7F)).any_true() {
            end = simdutf8::compat::from_utf8(&bytes[start..end])
                .map_or_else(|error| start + error.valid_up_to(), |_| end);
        }
        if end + 4 < start + stretch {
            return end;
        }
        start = end;
    }
    start
}
