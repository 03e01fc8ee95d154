//! Sets of kinds of values: one level of the [type lattice](super::lattice).

use super::Type;

bitflags::bitflags! {
    /// A set of the types that `type(v)` tells apart.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Kinds: u16 {
        const NONE = 1;
        const BOOL = 2;
        const INT = 4;
        const FLOAT = 8;
        const STR = 16;
        const ARRAY = 32;
        const RECORD = 64;
        const OBJECT = 128;
        const DICT = 256;
        const FN = 512;
    }
}

impl Kinds {
    /// Of an expression that gives no value: it returns or fails.
    pub const NEVER: Kinds = Kinds::empty();
    pub const ANY: Kinds = Kinds::all();
    pub const NUM: Kinds = Kinds::INT.union(Kinds::FLOAT);
    /// The kinds that hold no other value.
    pub const SIMPLE: Kinds = Kinds::NONE.union(Kinds::BOOL).union(Kinds::NUM).union(Kinds::STR);

    pub fn meets(self, other: Kinds) -> bool {
        self.intersects(other)
    }

    /// Whether there is a value, and it is none of `other`.
    pub fn misses(self, other: Kinds) -> bool {
        self != Kinds::NEVER && !self.meets(other)
    }

    /// What `type(v)` gives, if this is one kind, and not that of objects.
    pub fn name(self) -> Option<&'static str> {
        const NAMES: [&str; 10] = ["none", "bool", "int", "float", "str", "array", "record", "", "dict", "fn"];
        let has_name = self.bits().is_power_of_two() && self != Kinds::OBJECT;
        has_name.then(|| NAMES[self.bits().trailing_zeros() as usize])
    }

    /// This set if `condition` holds, else the empty one.
    pub fn when(self, condition: bool) -> Kinds {
        if condition { self } else { Kinds::NEVER }
    }

    pub fn of_type(ty: &Type) -> Kinds {
        match ty {
            Type::Any => Kinds::ANY,
            Type::None => Kinds::NONE,
            Type::Bool => Kinds::BOOL,
            Type::Int => Kinds::INT,
            Type::Float => Kinds::FLOAT,
            Type::Num => Kinds::NUM,
            Type::Str => Kinds::STR,
            Type::Record => Kinds::RECORD,
            Type::Dict => Kinds::DICT,
            Type::Fn => Kinds::FN,
            Type::Range(base, ..) => Kinds::of_type(base),
            Type::Array(..) => Kinds::ARRAY,
            Type::Optional(inner) => Kinds::NONE | Kinds::of_type(inner),
            Type::Named(_) => Kinds::OBJECT,
        }
    }

    /// `an int`, `a number or an array`.
    pub fn described(self) -> String {
        const WORDS: [(Kinds, &str); 12] = [
            (Kinds::NUM, "a number"),
            (Kinds::INT, "an int"),
            (Kinds::FLOAT, "a float"),
            (Kinds::ARRAY, "an array"),
            (Kinds::STR, "a string"),
            (Kinds::BOOL, "a bool"),
            (Kinds::RECORD.union(Kinds::OBJECT), "a record"),
            (Kinds::RECORD, "a record"),
            (Kinds::OBJECT, "an object"),
            (Kinds::DICT, "a dict"),
            (Kinds::FN, "a function"),
            (Kinds::NONE, "`none`"),
        ];
        let (mut left, mut words) = (self, Vec::new());
        for (kinds, word) in WORDS {
            if left.contains(kinds) {
                left -= kinds;
                words.push(word);
            }
        }
        match words.split_last() {
            Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
            _ => words.concat(),
        }
    }
}
