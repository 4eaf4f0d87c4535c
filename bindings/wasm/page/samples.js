// The documents behind the buttons at the top.

/** @import { Sample } from "./types.js" */

/** @type {Sample[]} */
export const SAMPLES = [
  {
    title: "Books, with a DTD",
    document: `<books>
  <book code=b1>
    <price>8.00</price>
    <Title>Pride & Prejudice</Title>
    <author>Jane Austen</author>
    <shelf>C4</shelf>
  </book>
  <book code="b2">
    <title>Wuthering Heights
    <authors><author>Emily Bront&euml;</author></authors>
    <price>12.50</price>
  </book>
</books>
`,
    schema: {
      name: "books.dtd",
      text: `<!ELEMENT books (book*)>
<!ELEMENT book (title, authors, price)>
<!ATTLIST book code ID #REQUIRED>
<!ELEMENT authors (author+)>
<!ELEMENT title (#PCDATA)>
<!ELEMENT author (#PCDATA)>
<!ELEMENT price (#PCDATA)>
`,
    },
  },
  {
    title: "Payments, with an XSD",
    document: `<payments>
  <payment currency="eur">
    <amount>1250,50</amount>
    <account>DE00 1234 5678 9012 3456 78</account>
    <booked>2024-03-05 10:00:00</booked>
  </payment>
</payments>
`,
    schema: {
      name: "payments.xsd",
      text: `<schema xmlns="http://www.w3.org/2001/XMLSchema">
  <element name="payments"><complexType><sequence>
    <element name="payment" maxOccurs="unbounded"><complexType>
      <sequence>
        <element name="account"><simpleType>
          <restriction base="string"><pattern value="[A-Z]{2}[0-9]{2}[A-Z0-9]{1,30}"/></restriction>
        </simpleType></element>
        <element name="amount" type="decimal"/>
        <element name="booked" type="dateTime"/>
      </sequence>
      <attribute name="currency" use="required"><simpleType>
        <restriction base="string"><pattern value="[A-Z]{3}"/></restriction>
      </simpleType></attribute>
    </complexType></element>
  </sequence></complexType></element>
</schema>
`,
    },
  },
  {
    title: "A model's answer, no schema",
    allow: "guess",
    document: `Here are the cities that you asked for:

\`\`\`xml
<cities>
  <city name=New York zip=10001>
    <note>Rent < income for 40% of households</note>
  </city>
  <city name="Boston" zip="02108">
    <note>Parks & harbour<note>
  </city>
</cities>
\`\`\`
`,
  },
  {
    title: "A refusal",
    document: `<settings>
<<<<<<< HEAD
  <timeout>30</timeout>
=======
  <timeout>60</timeout>
>>>>>>> faster-retries
</settings>
`,
  },
];
