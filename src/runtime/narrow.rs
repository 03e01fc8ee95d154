//! Unsigned ints of one, two or four bytes each, in the heap. Programs never see them.
#![allow(unsafe_code)]

use super::{Array, Heap};
use crate::diagnostic::Fault;

/// The ints lie in an array of bytes, or in the words of a flat array of ints, which is as long as their bytes need.
#[derive(Clone, Copy)]
pub struct Narrow {
    pub(super) words: Array,
    /// The bytes of each int.
    pub(super) width: usize,
}

/// The ints of a [`Narrow`], as they are stored. Zeros may follow the last, to fill its word.
#[derive(Clone, Copy)]
pub enum NarrowItems<'a> {
    U8(&'a [u8]),
    U16(&'a [u16]),
    U32(&'a [u32]),
}

/// Evaluates `$body` with `$slice` bound to the ints of a [`NarrowItems`], once for each width.
macro_rules! with_narrow {
    ($items:expr, |$slice:ident| $body:expr) => {
        match $items {
            $crate::runtime::NarrowItems::U8($slice) => $body,
            $crate::runtime::NarrowItems::U16($slice) => $body,
            $crate::runtime::NarrowItems::U32($slice) => $body,
        }
    };
}
pub(crate) use with_narrow;

/// `u8`, `u16` or `u32`.
pub trait Unsigned: Copy + Default + Send + Sync + sealed::AnyBits {
    /// The low bits of `index`.
    fn truncated(index: usize) -> Self;
    fn index(self) -> usize;
}

mod sealed {
    pub trait AnyBits {}
}

macro_rules! unsigned {
    ($($rust:ty),*) => {$(
        impl sealed::AnyBits for $rust {}
        impl Unsigned for $rust {
            #[inline(always)]
            fn truncated(index: usize) -> Self {
                index as $rust
            }

            #[inline(always)]
            fn index(self) -> usize {
                self as usize
            }
        }
    )*};
}

unsigned!(u8, u16, u32);

impl Narrow {
    /// `len` zeros, which `edit` changes before anything else can see them.
    pub fn new<T: Unsigned>(heap: &Heap, len: usize, edit: impl FnOnce(&mut [T])) -> Result<Narrow, Fault> {
        let fill = |words: &mut [std::mem::MaybeUninit<i64>]| {
            words.fill(std::mem::MaybeUninit::new(0));
            // SAFETY: the words are set, aligned and enough for `len` ints, and any bits are valid in both types.
            edit(unsafe { std::slice::from_raw_parts_mut(words.as_mut_ptr().cast(), len) });
            words.len()
        };
        // SAFETY: `fill` sets all words.
        let words = unsafe { Array::fill(heap, len.div_ceil(8 / size_of::<T>()), fill) }?;
        Ok(Narrow { words, width: size_of::<T>() })
    }

    /// The elements of an array, if it stores them as bytes.
    pub fn of_bytes(array: Array) -> Option<Narrow> {
        array.as_bytes().map(|_| Narrow { words: array, width: 1 })
    }

    /// These ints, which are all below `limit`, in the least width that holds any such.
    pub fn collect(heap: &Heap, limit: usize, ints: impl ExactSizeIterator<Item = usize>) -> Result<Narrow, Fault> {
        fn of<T: Unsigned>(heap: &Heap, ints: impl ExactSizeIterator<Item = usize>) -> Result<Narrow, Fault> {
            Narrow::new(heap, ints.len(), |slots| {
                slots.iter_mut().zip(ints).for_each(|(to, int)| *to = T::truncated(int))
            })
        }
        match limit {
            ..=0x100 => of::<u8>(heap, ints),
            0x101..=0x1_0000 => of::<u16>(heap, ints),
            _ => of::<u32>(heap, ints),
        }
    }

    #[inline(always)]
    pub fn items(&self) -> NarrowItems<'_> {
        let Some(words) = self.words.as_ints() else {
            return NarrowItems::U8(self.words.as_bytes().expect("they are ints or bytes"));
        };
        // SAFETY: any bits are valid in these types, and a word is aligned for each of them.
        unsafe {
            match self.width {
                1 => NarrowItems::U8(words.align_to().1),
                2 => NarrowItems::U16(words.align_to().1),
                _ => NarrowItems::U32(words.align_to().1),
            }
        }
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> usize {
        with_narrow!(self.items(), |ints| ints[index].index())
    }

    /// For machine code: the array in whose words the ints lie, and the bytes of each.
    pub fn storage(self) -> (Array, usize) {
        (self.words, self.width)
    }
}
