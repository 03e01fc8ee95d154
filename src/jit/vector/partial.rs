//! Partial reductions: what one piece of a loop gives to a sink.

use crate::jit::ir::{Binary, SinkKind, Ty};
use crate::runtime::Element;
use crate::scalar::sum::{self, LANES};

/// The widest vector of ints, or of the bits of floats.
type Lanes = [i64; 8];

/// How a sink is fed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    IntSum,
    /// Of every element, so that the index tells its block and lane.
    FloatSum,
    /// Of some elements. Their lanes depend on all earlier pieces, so they are kept until those are combined.
    SparseFloatSum,
    /// By [`Binary::Min`] or [`Binary::Max`].
    Extreme(Binary),
    Last,
    /// Of every element, straight into its place in the result.
    Collect,
    SparseCollect,
}

impl Method {
    /// `dense` tells that every element of the loop feeds the sink.
    pub fn of(kind: SinkKind, ty: Ty, dense: bool) -> Self {
        match kind {
            SinkKind::Sum if ty != Ty::Float => Self::IntSum,
            SinkKind::Sum if dense => Self::FloatSum,
            SinkKind::Sum => Self::SparseFloatSum,
            SinkKind::Minimum => Self::Extreme(Binary::Min),
            SinkKind::Maximum => Self::Extreme(Binary::Max),
            SinkKind::Last => Self::Last,
            SinkKind::Collect | SinkKind::Text if dense => Self::Collect,
            SinkKind::Collect | SinkKind::Text | SinkKind::CollectValues => Self::SparseCollect,
        }
    }

    pub fn minds_order(self) -> bool {
        !matches!(self, Self::IntSum | Self::Extreme(_))
    }

    /// Whether a piece keeps each value in a buffer.
    pub fn is_buffered(self) -> bool {
        matches!(self, Self::SparseFloatSum | Self::SparseCollect)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SinkPlan {
    pub method: Method,
    pub ty: Ty,
    pub element: Element,
    /// The result before anything is fed.
    pub initial: u64,
    /// Whether a long result is to be stored as bytes.
    pub fits_bytes: bool,
}

impl SinkPlan {
    /// The plan for a long loop.
    pub fn narrowed(self) -> SinkPlan {
        if self.fits_bytes { SinkPlan { element: Element::Byte, ..self } } else { self }
    }
}

/// The address of slots that only one piece writes to.
#[derive(Clone, Copy, Default)]
pub struct Slots(usize);

impl Slots {
    pub fn at<T>(first: *mut T) -> Self {
        Self(first.expose_provenance())
    }

    pub fn first(self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.0)
    }
}

#[derive(Default)]
#[repr(C, align(64))]
pub struct Partial {
    // Chains add to these, a vector at a time.
    pub float_sums: [f64; LANES],
    pub extremes: Lanes,
    pub negated_counts: Lanes,
    pub narrow_sums: Lanes,
    /// The sums of ints modulo 2^64, and of their upper halves. Together they give the exact sum.
    pub wrapped_sums: Lanes,
    pub high_sums: Lanes,

    pub sum: i128,
    pub count: u64,
    pub last: u64,
    /// The sum of each block that has ended, if the sink has them.
    pub blocks: Vec<f64>,
    has_blocks: bool,
    /// Where values are appended: in the result, or in the spare room of the buffer.
    pub output: Slots,
    /// Whether ints are appended as bytes.
    pub is_narrow: bool,
    buffer: Vec<u64>,
    /// Where the buffer is still to be copied to, and how many bytes of it.
    pub delivery: Option<(Slots, usize)>,
}

impl Partial {
    /// Makes this ready for a piece of `len` elements. `place` is where a dense result has room for them.
    pub fn reset(&mut self, plan: SinkPlan, len: usize, place: Slots) {
        let (mut blocks, mut buffer) = (std::mem::take(&mut self.blocks), std::mem::take(&mut self.buffer));
        blocks.clear();
        let output = if plan.method.is_buffered() {
            buffer.reserve(len);
            Slots::at(buffer.as_mut_ptr())
        } else {
            place
        };
        let (extremes, has_blocks) = ([plan.initial.cast_signed(); 8], plan.method == Method::FloatSum);
        let is_narrow = plan.element == Element::Byte;
        *self = Self { extremes, blocks, has_blocks, output, is_narrow, buffer, ..Self::default() };
    }

    pub fn end_block(&mut self) {
        if self.has_blocks {
            self.blocks.push(sum::across(&std::mem::take(&mut self.float_sums)));
        }
        self.carry();
    }

    /// Empties the lanes of ints, which is due before they have taken 2^32 values.
    pub fn carry(&mut self) {
        let drain = |lanes: &mut Lanes| std::mem::take(lanes).into_iter().fold(0, i64::wrapping_add);
        let high = i128::from(drain(&mut self.high_sums)) << 32;
        let low = drain(&mut self.wrapped_sums).wrapping_sub(high as i64).cast_unsigned();
        self.sum += high + i128::from(low) + i128::from(drain(&mut self.narrow_sums));
        self.count += drain(&mut self.negated_counts).unsigned_abs();
    }
}
