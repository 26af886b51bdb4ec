// The page of `chronicle plan --html`, which carries its picture with it.

const { title, picture } = JSON.parse(document.getElementById("data").textContent);
document.title = `${title} · Chronicle`;
document.body.append(
  html("header", {}, html("h1", {}, "Chronicle"), html("span", {}, title)),
  html("main", {}, viewOf(picture).element),
);
