//! The elements of a flat array, wherever they lie.

use std::fmt;
use std::ops::Deref;

use crate::runtime::SharedItems;

/// The ints, floats or bools of an array. It reads as a slice, and is made `from` a slice or a `Vec`.
///
/// A long result stays in the memory in which the program wrote it. It may outlive its instance, and go to another
/// thread.
///
/// ```
/// use dollop::{Compiler, Value};
///
/// let result = Compiler::new().compile("ramp.dol", "range($) / 2")?.start()?.call(&[100_000.into()])?;
/// let Value::Floats(mut ramp) = result else { panic!("it gives floats") };
/// ramp.to_mut()[0] = -1.0;
/// assert_eq!(ramp[..3], [-1.0, 0.5, 1.0]);
/// # Ok::<(), dollop::Error>(())
/// ```
#[derive(Clone)]
pub struct Elements<'a, T>(Storage<'a, T>);

#[derive(Clone)]
enum Storage<'a, T> {
    Borrowed(&'a [T]),
    Owned(Vec<T>),
    /// The box keeps a [`Value`](super::Value) at four words.
    Shared(Box<SharedItems<T>>),
}

impl<T: Copy> Elements<'_, T> {
    /// The elements, to be changed, unless they are borrowed or something else can still see them: a clone, or a
    /// variable of the program. They stay at their address when this value moves.
    pub fn get_mut(&mut self) -> Option<&mut [T]> {
        match &mut self.0 {
            Storage::Borrowed(_) => None,
            Storage::Owned(items) => Some(items),
            Storage::Shared(items) => items.as_mut_slice(),
        }
    }

    /// As [`get_mut`](Self::get_mut), but it copies them if it must.
    pub fn to_mut(&mut self) -> &mut [T] {
        if self.get_mut().is_none() {
            self.0 = Storage::Owned(self.to_vec());
        }
        self.get_mut().expect("they have just been copied")
    }

    /// The elements as a `Vec`, which is a copy unless they were in one.
    pub fn into_owned(self) -> Vec<T> {
        if let Storage::Owned(items) = self.0 { items } else { self.to_vec() }
    }

    pub(super) fn into_static(self) -> Elements<'static, T> {
        Elements(match self.0 {
            Storage::Borrowed(items) => Storage::Owned(items.to_vec()),
            Storage::Owned(items) => Storage::Owned(items),
            Storage::Shared(items) => Storage::Shared(items),
        })
    }

    pub(super) fn shared(items: SharedItems<T>) -> Self {
        Elements(Storage::Shared(Box::new(items)))
    }

    /// The bytes that it takes beside the heap, or will take if it is changed.
    pub(super) fn own_bytes(&self) -> usize {
        match &self.0 {
            Storage::Borrowed(_) => 0,
            Storage::Shared(items) if items.holders() <= 2 => 0,
            _ => size_of_val(&self[..]),
        }
    }
}

impl<T> Deref for Elements<'_, T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Storage::Borrowed(items) => items,
            Storage::Owned(items) => items,
            Storage::Shared(items) => items.as_slice(),
        }
    }
}

impl<T> AsRef<[T]> for Elements<'_, T> {
    fn as_ref(&self) -> &[T] {
        self
    }
}

impl<'a, T> From<&'a [T]> for Elements<'a, T> {
    fn from(items: &'a [T]) -> Self {
        Elements(Storage::Borrowed(items))
    }
}

impl<T> From<Vec<T>> for Elements<'_, T> {
    fn from(items: Vec<T>) -> Self {
        Elements(Storage::Owned(items))
    }
}

impl<T> FromIterator<T> for Elements<'_, T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl<T: PartialEq, Other: AsRef<[T]> + ?Sized> PartialEq<Other> for Elements<'_, T> {
    fn eq(&self, other: &Other) -> bool {
        **self == *other.as_ref()
    }
}

impl<T: fmt::Debug> fmt::Debug for Elements<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
