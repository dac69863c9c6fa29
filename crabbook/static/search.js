// Ranks Sphinx's results, and quotes from each. PROSE holds every page's [section, paragraph]s.
{
  const query = new URLSearchParams(location.search).get("q") ?? "";
  const words = splitQuery(query.toLowerCase()).filter((word) => !stopwords.includes(word));
  // The stem of "fishery" is "fisheri", with which the word itself does not begin.
  const stems = words.map((word) => new Stemmer().stemWord(word).replace(/(?<=...)i$/, ""));
  const pattern = (stem) => `(?<!\\p{L})${stem}\\p{L}*`;
  const each = stems.map((stem) => new RegExp(pattern(stem), "iu"));
  const any = new RegExp(`(${stems.map(pattern).join("|")})`, "iu");
  const hits = (text) => each.filter((word) => word.test(text)).length;
  const passages = (page, anchor) => {
    const all = PROSE[page] ?? [];
    const own = all.filter(([section]) => `#${section}` === anchor);
    return (own.length ? own : all).map(([, text]) => text);
  };

  // Chapters, then the pages that check and list, then the API. Within each, a page that has the
  // words in a heading comes first, and then one that has them in more paragraphs.
  Scorer.score = ([page, title, anchor, , score]) => {
    const listing = /\/(reproduction\/.*|ledger|errata|coverage|catalogue|references)$/.test(page);
    if (page.endsWith("/api")) return score;
    const named = hits(title.split(" > ").pop()) === each.length;
    const uses = passages(page, anchor).filter((text) => hits(text) === each.length).length;
    return (listing ? 1000 : 2000) + 100 * named + Math.min(uses, 99);
  };

  const quote = (item) => {
    const [path, section] = item.querySelector("a").getAttribute("href").split("#");
    const texts = passages(path.replace(/\.html$/, ""), `#${section}`);
    // A full sentence says more than a cell of a table.
    const worth = (text) => hits(text) && hits(text) + 0.5 * (text.length > 80);
    const best = texts.reduce((a, b) => (worth(b) > worth(a) ? b : a), section ? texts[0] ?? "" : "");
    const sentences = best.split(/(?<=[.?!])(?<! (?:al|Eqs?|Figs?)\.) (?=\p{Lu})/u);
    const most = Math.max(...sentences.map(hits));
    const text = sentences.slice(sentences.findIndex((s) => hits(s) === most)).join(" ");
    const end = Math.max(text.search(any), 120) + 120;
    const short = text.length > end ? `${text.slice(0, text.lastIndexOf(" ", end))} …` : text;
    const line = Object.assign(document.createElement("p"), { className: "context" });
    (short || "Found in this page's code, tables or headings.").split(any).forEach((piece, n) => {
      const mark = Object.assign(document.createElement("span"), { className: "highlighted" });
      mark.textContent = piece;
      line.append(n % 2 && short ? mark : piece);
    });
    item.append(line);
  };

  DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;
  new MutationObserver((changes) => {
    for (const item of changes.flatMap((change) => [...change.addedNodes])) {
      // A name from the API comes with its own description.
      if (item.tagName === "LI" && item.children.length === 1) quote(item);
    }
  }).observe(document.getElementById("search-results"), { childList: true, subtree: true });
}
