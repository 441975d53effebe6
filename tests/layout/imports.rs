//! Which files of a crate use items of which others. A re-export is followed to the item's own file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use syn::visit::Visit;

type Name = Vec<String>;

#[derive(Default)]
struct Module {
    file: PathBuf,
    children: Vec<String>,
    /// Each `use`, by the name that it binds.
    aliases: BTreeMap<String, Name>,
    /// The paths in its code.
    paths: Vec<Name>,
}

impl Module {
    fn add_use(&mut self, mut path: Name, tree: &syn::UseTree) {
        match tree {
            syn::UseTree::Path(step) => {
                path.push(step.ident.to_string());
                self.add_use(path, &step.tree);
            }
            syn::UseTree::Group(group) => {
                (group.items.iter()).for_each(|item| self.add_use(path.clone(), item));
            }
            syn::UseTree::Name(leaf) => {
                path.extend((leaf.ident != "self").then(|| leaf.ident.to_string()));
                self.aliases.insert(path[path.len() - 1].clone(), path);
            }
            syn::UseTree::Rename(leaf) => {
                path.push(leaf.ident.to_string());
                self.aliases.insert(leaf.rename.to_string(), path);
            }
            syn::UseTree::Glob(_) => {}
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(Name::new(), &item.tree);
    }

    /// Unit tests are left out.
    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        if item.content.is_none() && item.ident != "tests" {
            self.children.push(item.ident.to_string());
        }
    }

    /// The list of tool-call families declares their modules.
    fn visit_item_macro(&mut self, item: &syn::ItemMacro) {
        if item.mac.path.is_ident("families") {
            let list = item.mac.tokens.to_string();
            self.children
                .extend(list.replace(',', " ").split_whitespace().map(str::to_owned));
        }
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.push(
            path.segments
                .iter()
                .map(|it| it.ident.to_string())
                .collect(),
        );
        syn::visit::visit_path(self, path);
    }
}

fn read(file: &Path, name: Name, modules: &mut BTreeMap<Name, Module>) {
    let mut module = Module {
        file: file.to_owned(),
        ..Module::default()
    };
    module.visit_file(&syn::parse_file(&std::fs::read_to_string(file).unwrap()).unwrap());
    let owns_folder = name.is_empty() || file.ends_with("mod.rs");
    let folder = if owns_folder {
        file.with_file_name("")
    } else {
        file.with_extension("")
    };
    for child in &module.children {
        let files = [
            folder.join(format!("{child}.rs")),
            folder.join(child).join("mod.rs"),
        ];
        let file = files.iter().find(|file| file.exists()).unwrap();
        read(
            file,
            [&name[..], std::slice::from_ref(child)].concat(),
            modules,
        );
    }
    modules.insert(name, module);
}

/// The module that defines what `path` names in the module `from`, if that is in this crate.
fn owner(modules: &BTreeMap<Name, Module>, from: &[String], path: &[String]) -> Option<Name> {
    let (first, rest) = path.split_first()?;
    let module = &modules[from];
    match (first.as_str(), module.aliases.get(first)) {
        ("crate", _) => owner(modules, &[], rest),
        ("super", _) => owner(modules, &from[..from.len() - 1], rest),
        _ if module.children.contains(first) && !rest.is_empty() => {
            owner(modules, &[from, std::slice::from_ref(first)].concat(), rest)
        }
        (_, Some(target))
            if ["crate", "super"].contains(&&*target[0])
                || module.children.contains(&target[0]) =>
        {
            owner(modules, from, &[&target[..], rest].concat())
        }
        (_, Some(_)) => None,
        (_, None) => Some(from.to_vec()),
    }
}

pub fn graph(crate_root: &Path) -> BTreeMap<PathBuf, BTreeSet<PathBuf>> {
    let mut modules = BTreeMap::new();
    read(crate_root, Name::new(), &mut modules);
    let edges = |(name, module): (&Name, &Module)| {
        let owners = module
            .paths
            .iter()
            .filter_map(|path| owner(&modules, name, path));
        let others = owners
            .filter(|owner| owner != name)
            .map(|owner| modules[&owner].file.clone());
        (module.file.clone(), others.collect())
    };
    modules.iter().map(edges).collect()
}
