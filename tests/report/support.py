from html.parser import HTMLParser

HOSTILE = "=1+1 <script>x</script> [red]a|b_*c* 5% & $d$ \\e \x1b[2J"


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data
