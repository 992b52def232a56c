//! The modules that one Rust file declares, and the paths that it names.
//!
//! It reads tokens and not a syntax tree, so that it also sees the paths inside macros.

use std::{collections::BTreeMap, fs, path::Path};

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

/// The segments of `a::b::C`.
pub type ItemPath = Vec<String>;

#[derive(Default)]
pub struct Source {
    /// Each `mod NAME;`, with its `#[path]` if it has one.
    pub modules: Vec<(String, Option<String>)>,
    /// What each `use` binds.
    pub imports: BTreeMap<String, ItemPath>,
    /// Every path in the code and in private imports. A re-export is not a use.
    pub used: Vec<ItemPath>,
}

impl Source {
    pub fn read(file: &Path) -> Self {
        let text = fs::read_to_string(file).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        let mut source = Self::default();
        source.scan(text.parse().unwrap_or_else(|error| panic!("{}: {error}", file.display())));
        source
    }

    fn scan(&mut self, stream: TokenStream) {
        let tokens: Vec<_> = stream.into_iter().collect();
        let (mut rest, mut module_path, mut is_public) = (&tokens[..], None, false);
        while let [token, after @ ..] = rest {
            rest = after;
            match (token, after) {
                (_, [TokenTree::Group(attribute), tail @ ..]) if is(token, "#") => {
                    module_path = path_attribute(attribute).or(module_path);
                    rest = tail;
                }
                (_, [TokenTree::Ident(name), body, tail @ ..]) if is(token, "mod") => {
                    // An inline module holds tests or generated code, which no other file imports from.
                    let module = (name.to_string(), module_path.take());
                    self.modules.extend(is(body, ";").then_some(module));
                    (rest, is_public) = (tail, false);
                }
                (_, [TokenTree::Ident(_), ..]) if is(token, "use") => {
                    let end = after.iter().position(|token| is(token, ";")).unwrap_or(after.len());
                    self.import(Vec::new(), &after[..end], is_public);
                    (rest, is_public) = (&after[end..], false);
                }
                // A field or a method.
                (_, [TokenTree::Ident(_), tail @ ..]) if is(token, ".") => rest = tail,
                (_, [TokenTree::Group(_scope), tail @ ..]) if is(token, "pub") => {
                    (rest, is_public) = (tail, true)
                }
                _ if is(token, "pub") => is_public = true,
                (TokenTree::Ident(first), _) => {
                    let mut path = vec![first.to_string()];
                    while let [one, two, TokenTree::Ident(next), tail @ ..] = rest
                        && is(one, ":")
                        && is(two, ":")
                    {
                        path.push(next.to_string());
                        rest = tail;
                    }
                    // A lone lower-case word may be a variable that shares a module's name.
                    if path.len() > 1 || path[0].starts_with(char::is_uppercase) {
                        self.used.push(path);
                    }
                    is_public = false;
                }
                (TokenTree::Group(group), _) => self.scan(group.stream()),
                _ => {}
            }
        }
    }

    /// Takes in one branch of a `use` tree, below `path`.
    fn import(&mut self, mut path: ItemPath, tree: &[TokenTree], is_public: bool) {
        let mut name = None;
        for token in tree {
            match token {
                TokenTree::Group(group) => {
                    let branches: Vec<_> = group.stream().into_iter().collect();
                    for branch in branches.split(|token| is(token, ",")).filter(|branch| !branch.is_empty()) {
                        self.import(path.clone(), branch, is_public);
                    }
                    return;
                }
                _ if is(token, "as") || is(token, "*") => {
                    name = tree.last().map(ToString::to_string);
                    break;
                }
                TokenTree::Ident(segment) if segment != "self" => path.push(segment.to_string()),
                _ => {}
            }
        }
        if !is_public {
            self.used.push(path.clone());
        }
        self.imports.extend(name.or(path.last().cloned()).map(|name| (name, path)));
    }
}

fn is(token: &TokenTree, text: &str) -> bool {
    !matches!(token, TokenTree::Group(_)) && token.to_string() == text
}

fn path_attribute(attribute: &Group) -> Option<String> {
    match &attribute.stream().into_iter().collect::<Vec<_>>()[..] {
        [name, _, TokenTree::Literal(path)]
            if attribute.delimiter() == Delimiter::Bracket && is(name, "path") =>
        {
            Some(path.to_string().trim_matches('"').to_owned())
        }
        _ => None,
    }
}
