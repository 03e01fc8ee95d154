//! The type of a result's cells, for hosts whose arrays have one type, such as NumPy.
//!
//! Values alone do not tell it. An empty array has no cell, and `max(xs, 0)` of floats gives only ints if all are
//! negative. So it is worked out from the code, as the optimizer sees it.

use super::{Function, Instance};
use crate::code::{GlobalId, Kinds, TypeSet};
use crate::optimize::{self, Surroundings};
use crate::runtime::{self, Body, CallableForm, Element, View};

/// What the cells of an array are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CellType {
    /// Bools.
    Bool,
    /// Ints.
    Int,
    /// Floats. In a result, ints may stand among them.
    Float,
}

/// Arrays that are nested `rank` deep around cells of one type. A single number or bool has rank 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ArrayType {
    /// The type of the innermost elements.
    pub cell: CellType,
    /// The number of axes.
    pub rank: usize,
}

impl ArrayType {
    fn values(self) -> TypeSet {
        let cell = match self.cell {
            CellType::Bool => Kinds::BOOL,
            CellType::Int => Kinds::INT,
            CellType::Float => Kinds::FLOAT,
        };
        (0..self.rank).fold(TypeSet::of(cell), |inner, _| TypeSet::array_of(inner))
    }

    fn of(mut values: TypeSet) -> Option<ArrayType> {
        let mut rank = 0;
        while values.kinds() == Kinds::ARRAY {
            (values, rank) = (values.element(), rank + 1);
        }
        let cell = match values.kinds() {
            Kinds::BOOL => CellType::Bool,
            Kinds::INT => CellType::Int,
            Kinds::FLOAT | Kinds::NUM => CellType::Float,
            _ => return None,
        };
        Some(ArrayType { cell, rank })
    }
}

impl Instance {
    /// The type of every result of a function for arguments of these types, if its code tells. `None` among the
    /// arguments stands for any value. This takes about as long as compiling the function, so keep the answer.
    ///
    /// ```
    /// use dollop::{ArrayType, CellType, Compiler, Value};
    ///
    /// let instance = Compiler::new().compile("clip.dol", "xs -> max(xs, 0)")?.start()?;
    /// let Value::Function(clip) = instance.result()? else { panic!("it gives a function") };
    /// for cell in [CellType::Int, CellType::Float] {
    ///     let vector = Some(ArrayType { cell, rank: 1 });
    ///     assert_eq!(instance.result_type(&clip, &[vector]), vector);
    /// }
    /// # Ok::<(), dollop::Error>(())
    /// ```
    pub fn result_type(&self, function: &Function, arguments: &[Option<ArrayType>]) -> Option<ArrayType> {
        let (machine, program) = self.parts();
        let callable = function.value_in(machine.heap()).ok()?.as_callable()?.resolved(machine.heap()).ok()?;
        let CallableForm::Closure(code, captures) = callable.form() else { return None };
        let Body::Function(function) = &code.body else { return None };
        let global = |id: usize| machine.global(GlobalId(id as u32)).map_or(TypeSet::ANY, type_of);
        let surroundings = Surroundings {
            arguments: arguments.iter().map(|it| it.map_or(TypeSet::ANY, ArrayType::values)).collect(),
            captures: captures.iter().copied().map(type_of).collect(),
            globals: (0..program.code.globals.len()).map(global).collect(),
        };
        ArrayType::of(optimize::result_type(&program.code, function, surroundings)?)
    }
}

/// What can be told of a value without a look at each element.
fn type_of(value: runtime::Value) -> TypeSet {
    let (element, rank) = match value.view() {
        View::Array(array) => (array.cells().element(), 1 + usize::from(array.as_matrix().is_some())),
        _ => (Element::of(value), 0),
    };
    let cell = match element {
        Element::Bool => CellType::Bool,
        Element::Int => CellType::Int,
        Element::Float => CellType::Float,
        _ => return TypeSet::ANY,
    };
    ArrayType { cell, rank }.values()
}
