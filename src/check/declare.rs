//! Declarations: top-level names, types and signatures. All are settled before any body is looked at.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::modules::{File, Meaning, Member, ModuleItem};
use super::scope::Resolver;
use super::{Annotation, Checker, Definition, FnDecl, FnId, Parameter, TypeDetail, VarSource, Variable};
use crate::code::{Constant, GlobalId, Param, ParamKind, Signature, Text, Type, TypeDecl, TypeId};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::source::{Sources, Span};
use crate::syntax::{self, Name, Path, StatementKind, TypeExpr, TypeKind};

/// For each statement of a file, the items that it declares.
pub(super) type Declared = Vec<Vec<ModuleItem>>;

impl Checker {
    pub(super) fn declare(&mut self, files: &[File], sources: &mut Sources) -> Vec<Declared> {
        let first_type = self.tree.types.len();
        let declared: Vec<Declared> = files.iter().map(|file| self.declare_items(file)).collect();
        self.link_imports(files);
        for (file, declared) in files.iter().zip(&declared) {
            let mut resolver = Resolver::new(self, sources, &file.tree, file.module);
            for (statement, items) in file.tree.statements.iter().zip(declared) {
                resolver.declaration(statement, items);
            }
        }
        self.cut_supertype_cycles(first_type);
        // Later entries see all the names of this one, and an editor lists all those of a module that has a name.
        let contested = self.contested_names();
        for file in files {
            self.settle_names(file.module, self.modules[file.module.0].is_entry, &contested);
        }
        let members = files.iter().flat_map(|file| self.modules[file.module.0].items.values().flatten());
        let named =
            members.filter_map(|member| if let ModuleItem::Module(module) = member.item { Some(module) } else { None });
        for module in named.collect::<BTreeSet<_>>() {
            self.settle_names(module, true, &[]);
        }
        declared
    }

    fn declare_items(&mut self, file: &File) -> Declared {
        let declare = |statement: &syntax::Statement| {
            let mut items = Vec::new();
            let mut add = |checker: &mut Checker, Name { text, span }: &Name, item| {
                checker.add_member(file.module, text, Member { item, span: *span, exported: statement.exported });
                items.push(item);
            };
            match &statement.kind {
                StatementKind::Let { pattern, .. } => pattern.for_each_name(|name| {
                    let global = Some(GlobalId(self.tree.globals.len() as u32));
                    self.tree.globals.push(name.text.clone());
                    let variable =
                        Variable { name: name.text.clone(), span: name.span, source: VarSource::Other, global };
                    let item = ModuleItem::Global(self.tree.add_variable(variable));
                    add(self, name, item);
                }),
                StatementKind::Function { name, .. } => {
                    let item = ModuleItem::Function(self.reserve_function(&name.text));
                    add(self, name, item);
                }
                StatementKind::Type { name, fields, .. } => {
                    let item = self.reserve_type(name, fields.as_deref());
                    add(self, name, item);
                }
                StatementKind::Import { .. } | StatementKind::Return(_) | StatementKind::Expr(_) => {}
            }
            items
        };
        file.tree.statements.iter().map(declare).collect()
    }

    pub(super) fn reserve_function(&mut self, name: &Text) -> FnId {
        let function = self.tree.add_function(FnDecl { name: Some(name.clone()), ..FnDecl::default() });
        self.tree[function].def = Some(self.tree.add_def(Definition::TopLevel(function)));
        function
    }

    fn reserve_type(&mut self, name: &Name, fields: Option<&[syntax::ParamDef]>) -> ModuleItem {
        let fields = fields.map(|fields| fields.iter().filter_map(|it| it.name().cloned()).collect());
        let constructor = fields.is_some().then(|| self.reserve_function(&name.text));
        self.tree.types.push(TypeDecl { name: name.text.clone(), supertype: None, fields });
        self.tree.type_details.push(TypeDetail { span: name.span, constructor });
        ModuleItem::Type(TypeId(self.tree.types.len() as u32 - 1))
    }

    fn cut_supertype_cycles(&mut self, first_type: usize) {
        // For each type, the type from which the first walk through it started.
        let mut walks = vec![None; self.tree.types.len()];
        for start in first_type..walks.len() {
            let mut next = Some(start);
            while let Some(at) = next.filter(|at| walks[*at].is_none()) {
                walks[at] = Some(start);
                next = self.tree.types[at].supertype.map(|id| id.0 as usize);
            }
            if let Some(again) = next.filter(|at| walks[*at] == Some(start)) {
                self.tree.types[again].supertype = None;
                let message = format!("`{}` is its own supertype", self.tree.types[again].name);
                self.report(Diagnostic::error(ErrorKind::Type, message).at(self.tree.type_details[again].span));
            }
        }
    }
}

impl Resolver<'_> {
    fn declaration(&mut self, statement: &syntax::Statement, items: &[ModuleItem]) {
        match (&statement.kind, items) {
            (StatementKind::Function { name, function }, &[ModuleItem::Function(id)]) => {
                self.header(id, &self.syntax[*function], name.span);
            }
            (StatementKind::Type { name, supertype, fields }, &[ModuleItem::Type(id)]) => {
                self.supertype(id, supertype);
                if let (Some(constructor), Some(fields)) = (self.checker.tree.constructor(id), fields) {
                    self.signature(constructor, fields, statement.span, name.span);
                    self.checker.tree[constructor].signature.exact = true;
                }
            }
            _ => {}
        }
    }

    fn supertype(&mut self, id: TypeId, path: &Option<Path>) {
        let Some(path) = path else { return };
        match self.named_type(path) {
            Some(Type::Named(parent)) if self.checker.tree.types[parent.0 as usize].fields.is_none() => {
                self.checker.tree.types[id.0 as usize].supertype = Some(parent);
            }
            Some(_) => {
                let message = format!("a supertype must be an interface, and `{}` is not one", path.name.text);
                self.checker.report(Diagnostic::error(ErrorKind::Type, message).at(path.name.span));
            }
            None => {}
        }
    }

    /// Fills in all that a caller needs to know of a function.
    pub(super) fn header(&mut self, id: FnId, written: &syntax::FunctionDef, site: Span) {
        self.signature(id, &written.params, written.span, site);
        let result = written.result.as_ref().map(|ty| self.annotation(ty));
        let function = &mut self.checker.tree[id];
        function.has_self = written.params.first().is_some_and(|first| first.is_self());
        function.signature.result = result.as_ref().map(|result| result.ty.clone()).filter(|ty| *ty != Type::Any);
        function.result = result;
    }

    fn signature(&mut self, id: FnId, written: &[syntax::ParamDef], span: Span, site: Span) {
        let params: Vec<Parameter> = written.iter().map(|param| self.parameter(param)).collect();
        let param = |(written, param): (&syntax::ParamDef, &Parameter)| {
            let ty = param.annotation.as_ref().map(|annotation| &annotation.ty);
            let checked = ty.filter(|ty| *ty.without_none() != Type::Any);
            Param { name: written.name().cloned(), kind: ParamKind::of_type(ty), ty: checked.cloned().map(Arc::new) }
        };
        let signature = Signature {
            params: written.iter().zip(&params).map(param).collect(),
            required: written.iter().filter(|param| !param.is_optional() && !param.rest).count() as u32,
            rest: written.last().is_some_and(|param| param.rest),
            ..Signature::default()
        };
        let function = &mut self.checker.tree[id];
        function.signature = signature;
        function.params = params;
        function.span = span;
        function.site = site;
    }

    fn parameter(&mut self, written: &syntax::ParamDef) -> Parameter {
        let annotation = written.ty.as_ref().map(|ty| self.annotation(ty));
        if let Some(Annotation { ty: Type::Optional(_), span, .. }) = &annotation
            && written.is_optional()
        {
            let error = Diagnostic::error(ErrorKind::Type, "an optional parameter cannot have an optional type");
            self.checker.report(error.at(*span).note("it takes `none` already").help("remove this type's `?`"));
        }
        Parameter { annotation, span: written.span, ..Parameter::default() }
    }

    pub(super) fn annotation(&mut self, written: &TypeExpr) -> Annotation {
        let span = written.span;
        let plain = |ty| Annotation { ty, arrow: None, span };
        crate::deep(|| match &written.kind {
            TypeKind::Named(path) => plain(self.named_type(path).unwrap_or(Type::Any)),
            TypeKind::Range(base, low, high) => plain(self.range_type(base, low, high, span)),
            TypeKind::Array(element, length) => plain(Type::Array(Box::new(self.annotation(element).ty), *length)),
            TypeKind::Optional(inner) => {
                let inner = self.annotation(inner);
                Annotation { ty: Type::Optional(Box::new(inner.ty.without_none().clone())), arrow: inner.arrow, span }
            }
            TypeKind::Function(params, result) => {
                let params = params.iter().map(|param| self.annotation(param)).collect();
                let result = result.as_ref().map_or(plain(Type::Any), |result| self.annotation(result));
                Annotation { ty: Type::Fn, arrow: Some((params, Box::new(result))), span }
            }
        })
    }

    fn range_type(&mut self, base: &Name, low: &Constant, high: &Constant, span: Span) -> Type {
        let ty = match &*base.text {
            "int" => Type::Int,
            "num" => Type::Num,
            _ => {
                self.checker.report(Diagnostic::error(ErrorKind::Type, "only `int` and `num` take a range").at(span));
                return Type::Any;
            }
        };
        Type::Range(Box::new(ty), low.clone(), high.clone())
    }

    /// `None` after an error.
    fn named_type(&mut self, path: &Path) -> Option<Type> {
        let name = &path.name;
        let mut members = self.checker.members(self.module, &name.text);
        if let Some(alias) = &path.module {
            let Some(module) = self.module_named(&alias.text) else {
                let message = format!("`{}` is not the name of a module", alias.text);
                self.checker.report(Diagnostic::error(ErrorKind::Name, message).at(alias.span));
                return None;
            };
            members = self.checker.exported(module, &name.text);
            if members.is_empty() {
                self.checker.report_unexported(module, &alias.text, name);
                return None;
            }
        }
        for member in &members {
            match member.item {
                ModuleItem::Type(id) => return Some(Type::Named(id)),
                ModuleItem::Missing => return None,
                _ => {}
            }
        }
        if let Some(Meaning::Type(id)) = self.earlier(&name.text) {
            return Some(Type::Named(id));
        }
        let built_in = Type::SIMPLE.into_iter().find(|(word, _)| *word == &*name.text);
        if built_in.is_none() && !self.checker.is_saturated() {
            self.report_unknown_type(name);
        }
        built_in.map(|(_, ty)| ty)
    }

    fn report_unknown_type(&mut self, name: &Name) {
        let error = Diagnostic::error(ErrorKind::Name, format!("unknown type `{}`", name.text)).at(name.span);
        let meant = match &*name.text.to_lowercase() {
            "string" | "text" | "char" => Some("str"),
            "number" => Some("num"),
            "integer" | "i64" | "i32" | "long" => Some("int"),
            "double" | "f64" | "real" => Some("float"),
            "boolean" => Some("bool"),
            "array" | "list" => Some("[any]"),
            "function" => Some("fn"),
            _ => None,
        };
        let declared = self.checker.tree.types.iter().map(|declared| &*declared.name);
        self.checker.report(match meant {
            Some(meant) => error.help(format!("write `{meant}`")),
            None => error.did_you_mean(&name.text, declared.chain(Type::SIMPLE.map(|(word, _)| word))),
        });
    }
}
